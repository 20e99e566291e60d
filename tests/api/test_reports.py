"""Reports, opened in a headless Chromium where there is one."""

import json
import shutil
from pathlib import Path

import pytest

import jaxrail

RUNS = sorted(Path(__file__).parents[1].glob("stored/format-1/*/auto"))
NAME = "</script><b>$x$&lt;<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-background-networking", "window-size=1300,1500"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def renamed(run):
    for file in (run.parent / "instance.json", run / "result.json"):
        text = file.read_text()
        for name in ("T1", "Silo 1", "A", "D1", "1-2", "N1"):
            text = text.replace(json.dumps(name), json.dumps(NAME + name))
        Path(file.name).write_text(text)


def opened(browser, path):
    """Finds elements. A request, which the page's own policy would refuse, and any failing script are logged."""
    browser.get(Path(path).absolute().as_uri())
    assert not browser.get_log("browser")
    assert not browser.find_elements("css selector", "img, b")
    return lambda selector: browser.find_elements("css selector", selector)


POINT = """const plot = arguments[0], {xaxis, yaxis} = plot._fullLayout; plot.scrollIntoView();
const trace = plot.data.find((trace) => trace.hovertext);
const [low, high] = xaxis.range;
const i = trace.x.findIndex((x, i) => trace.hovertext[i] && x > (trace.base ? 0 : low) && x < high);
const x = trace.base ? trace.base[i] + trace.x[i] / 2 : trace.x[i], box = plot.getBoundingClientRect();
return [box.left + xaxis._offset + xaxis.l2p(x), box.top + yaxis._offset + yaxis.l2p(trace.y[i])];"""


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.parent.name)
@pytest.mark.slow
def test_every_problem_shows_a_trains_details_on_hover_and_names_as_text(run, browser, cli):
    from selenium.webdriver.common.actions.action_builder import ActionBuilder
    from selenium.webdriver.support.wait import WebDriverWait

    renamed(run)
    assert cli("plot", "instance.json", "result.json", "--report", "report.html").status == 0
    find, result = opened(browser, "report.html"), jaxrail.load_result("instance.json", "result.json")
    assert len(find(".js-plotly-plot")) == len(result.problem.pictures) + 1
    assert find("li")[0].text == result.problem.assumptions()[0]
    assert NAME in browser.execute_script("return document.body.innerText")
    actions = ActionBuilder(browser, duration=0)
    actions.pointer_action.move_to_location(*map(round, browser.execute_script(POINT, find(".js-plotly-plot")[0])))
    actions.perform()
    assert WebDriverWait(browser, 5, 0.05).until(lambda _: find(".hovertext"))[0].text.startswith("train: ")


def test_the_picture_zooms_and_the_table_sorts_and_filters(browser, cli):
    from selenium.webdriver import ActionChains

    renamed(next(run for run in RUNS if run.parent.name == "multitrack"))
    result = jaxrail.load_result("instance.json", "result.json")
    result.save_report("report.html")
    find = opened(browser, "report.html")
    drag = ActionChains(browser, duration=0).click_and_hold(find(".nsewdrag")[0])
    drag.move_by_offset(50, 50).move_by_offset(50, 50).release().perform()
    low, high = browser.execute_script("return arguments[0].layout.xaxis.range", find(".js-plotly-plot")[0])
    assert 0 < low < high < result.cost

    def column(number):
        return browser.execute_script(
            f"return [...document.querySelectorAll('tbody tr')].map(r => r.cells[{number}].innerText)"
        )

    for is_reversed in (False, True):
        find("th")[-1].click()
        assert list(map(float, column(4))) == sorted((row["leave"] for row in result.schedule), reverse=is_reversed)
    find("input")[0].send_keys("</SCRIPT>")
    assert column(0) == [NAME + "T1"] * len(result.problem.instance.segments)


@pytest.mark.slow
def test_compare_and_front_have_reports(browser, cli):
    run = next(run.parent for run in RUNS if run.parent.name == "dispatch")
    cli("compare", run / "instance.json", run / "random/result.json", run / "auto/result.json", "--report", "c.html")
    assert {"Cost by train", "A: schedule", "B: schedule"} < {h.text for h in opened(browser, "c.html")("h2")}
    cli("front", "wadhawan-10-10", "--generations", 5, "--report", "f.html")
    assert {"Front", "Points", "Convergence"} < {h.text for h in opened(browser, "f.html")("h2")}


@pytest.mark.slow
def test_a_railways_report_has_the_dispatchers_tables(browser, cli):
    what_ifs = "--now", "08:20", "--delay", "103,Birch,15", "--close", "Alder,Birch,09:00,09:40,1"
    assert cli("solve", "railway-demo", *what_ifs, "--generations", 3, "--report", "r.html").status == 0
    find = opened(browser, "r.html")
    assert {"Schedule", "Delays", "Waits", "Track changes"} < {heading.text for heading in find("h2")}
    assert {"closure", "now", "its planned path"} < {entry.text for entry in find(".legendtext")}
    assert "09:00" in {tick.text for tick in find(".xtick")}


def test_a_report_is_written_without_a_schedule_and_its_faults_are_found_first(cli, monkeypatch):
    instance = jaxrail.load("yard-day").to_dict()
    jaxrail.save(instance | {"minutes": instance["minutes"] | {"build": 9000}}, "late.json")
    assert cli("solve", "late.json", "--report", "r.html").status == 1
    assert "are too few for" in Path("r.html").read_text("utf-8")
    assert "no/r.html: cannot write" in cli("solve", "wang-1", "--report", "no/r.html").err
    monkeypatch.setattr("jaxrail.plotting.reports.find_spec", lambda _: None)
    assert "`report` extra" in cli("solve", "wang-1", "--report", "r.html").err


def test_a_result_shows_itself_in_a_notebook(cli):
    renamed(next(run for run in RUNS if run.parent.name == "multitrack"))
    result = jaxrail.load_result("instance.json", "result.json")
    result.schedule.sort(key=lambda row: row["train"])
    shown = result._repr_html_()
    assert all(part in shown for part in ("cost: ", "data:image/png;base64,", "<td>&lt;/script&gt;"))
    assert "</script>" not in shown
