"""Reports, opened in a headless Chromium where there is one."""

import itertools
import json
import re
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


def wait_until_drawn(browser):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 30, 0.05).until(lambda _: browser.execute_script("return document.body.ariaBusy") == "false")


def typed(browser, **fields):
    for name, text in fields.items():
        browser.find_element("id", name).clear()
        browser.find_element("id", name).send_keys(text)
    wait_until_drawn(browser)


def section(browser, heading):
    return browser.find_element("xpath", f'//section[not(@hidden)][h2="{heading}"]')


def cells(browser, heading):
    """A table's rows, each by the names of its columns."""
    script = "return [...arguments[0].querySelectorAll('tr')].map(row => [...row.cells].map(cell => cell.textContent))"
    names, *rows = browser.execute_script(script, section(browser, heading))
    return [dict(zip(names, row)) for row in rows]


def texts(browser, heading, selector):
    script = "return [...arguments[0].querySelectorAll(arguments[1])].map(each => each.textContent)"
    return browser.execute_script(script, section(browser, heading), selector)


def of_plot(browser, heading, expression):
    script = f"const plot = arguments[0].querySelector('.js-plotly-plot'); return {expression}"
    return browser.execute_script(script, section(browser, heading))


def hovers(browser, heading):
    return set(of_plot(browser, heading, "plot.data.flatMap(trace => trace.hovertext ?? [])"))


def opened(browser, path):
    """Finds elements. A request, which the page's own policy would refuse, and any failing script are logged."""
    browser.get(Path(path).absolute().as_uri())
    wait_until_drawn(browser)
    assert not browser.get_log("browser")
    assert not browser.find_elements("css selector", "img, b")
    return lambda selector: browser.find_elements("css selector", selector)


POINT = """const plot = arguments[0], {xaxis, yaxis} = plot._fullLayout; plot.scrollIntoView({block: 'center'});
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
    find = opened(browser, "report.html")
    result = jaxrail.load_result("instance.json", "result.json")
    assert len(find(".js-plotly-plot")) == len(result.problem.pictures) + 1
    assert find("li")[0].text == result.problem.assumptions()[0]
    assert NAME in browser.execute_script("return document.body.innerText")
    actions = ActionBuilder(browser, duration=0)
    actions.pointer_action.move_to_location(*map(round, browser.execute_script(POINT, find(".js-plotly-plot")[0])))
    actions.perform()
    assert WebDriverWait(browser, 5, 0.05).until(lambda _: find(".hovertext"))[0].text.startswith("train: ")


@pytest.mark.slow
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
    find("section input")[0].send_keys("</SCRIPT>")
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
    assert cells(browser, "Waits")[0]["from"].startswith(("08:", "09:"))
    assert {"Schedule", "Delays", "Waits", "Track changes"} < {heading.text for heading in find("h2")}
    assert {"closure", "now", "its planned path"} < {entry.text for entry in find(".legendtext")}
    assert "09:00" in {tick.text for tick in find(".xtick")}


def stored(kind, method="auto"):
    folder = next(run.parent for run in RUNS if run.parent.name == kind)
    return jaxrail.load_result(folder / "instance.json", folder / method / "result.json")


@pytest.mark.slow
def test_a_line_with_clock_times_has_them_everywhere_and_lists_delays_and_meets(browser, cli):
    result = stored("dispatch")
    jaxrail.save(result.problem.to_dict() | {"clock": "00:00"}, "line.json")
    result.save("result.json")
    assert cli("plot", "line.json", "result.json", "--report", "r.html").status == 0
    find = opened(browser, "r.html")
    clock = r"\d\d:\d\d"
    assert f"Cost\n{result.cost:,} weighted minutes" in find("dl")[0].text
    assert all(re.fullmatch(clock, tick) for tick in texts(browser, "Schedule", ".xtick"))
    assert all(re.search(clock, hover) for hover in hovers(browser, "Schedule") if hover)
    assert all(re.fullmatch(clock, row["arrive"]) for row in cells(browser, "Schedule table"))
    assert sum(float(row["cost"]) for row in cells(browser, "Delays")) == result.cost
    meets = cells(browser, "Meets")
    typed(browser, trains=(train := meets[0]["train"]))
    assert cells(browser, "Meets") == [row for row in meets if train in (row["train"], row["other train"])] != meets
    typed(browser, **{"from": "01:00", "to": "02:30"})
    assert of_plot(browser, "Schedule", "plot.layout.xaxis.range") == [60, 150]
    typed(browser, to="soon")
    assert find("nav .fault")[0].text.startswith("soon is not a time")


@pytest.mark.slow
def test_lines_have_a_chooser_of_corridors_and_a_map_whose_labels_are_apart(browser, cli):
    from selenium.webdriver.support.select import Select

    first, second = (jaxrail.solve("lines-national", "random", population=8, generations=1, seed=n) for n in (0, 1))
    first.save_report("r.html")
    find = opened(browser, "r.html")
    chooser = Select(find("#corridor")[0])
    seen = []
    for number in (0, 1):
        chooser.select_by_index(number)
        wait_until_drawn(browser)
        towards = [name for name in texts(browser, "Schedule", ".legendtext") if name.startswith("towards ")]
        timetables = [[row[""] for row in cells(browser, f"Timetable {name}")] for name in towards]
        assert [f"towards {stations[-1]}" for stations in timetables] == towards
        assert timetables[0] == timetables[1][::-1]
        assert set(texts(browser, "Schedule", ".ytick")) <= set(timetables[0])
        seen.append(timetables[0])
    assert seen[0] != seen[1]
    boxes = of_plot(
        browser, "Map", "[...plot.querySelectorAll('.annotation-text')].map(x => x.getBoundingClientRect())"
    )
    assert len(boxes) > 20
    for a, b in itertools.combinations(boxes, 2):
        assert min(a["right"] - b["left"], b["right"] - a["left"], a["bottom"] - b["top"], b["bottom"] - a["top"]) < 2

    jaxrail.compare(first.problem, first, second).save_report("c.html")
    chooser = Select(opened(browser, "c.html")("#corridor")[0])
    for number in (0, 1):
        chooser.select_by_index(number)
        wait_until_drawn(browser)
        axes = "[plot.layout.xaxis.range, plot.layout.yaxis.range, plot.layout.yaxis.ticktext]"
        assert of_plot(browser, "A: schedule", axes) == of_plot(browser, "B: schedule", axes)


@pytest.mark.slow
def test_a_yards_week_has_days_and_its_hump(browser, cli):
    result = jaxrail.solve("yard-week", "random", population=4, generations=1)
    result.save_report("r.html")
    opened(browser, "r.html")
    inbound = {train.name for train in result.problem.instance.inbound}
    assert any(tick.endswith("day 3") for tick in texts(browser, "Schedule", ".xtick"))
    assert "hump" in texts(browser, "Schedule", ".ytick")
    over_the_hump = [hover for hover in hovers(browser, "Schedule") if "rolls in: day " in hover]
    assert {hover.split("<br>")[0].removeprefix("train: ") for hover in over_the_hump} == inbound
    assert {row["train"] for row in cells(browser, "Roll-ins")} == inbound
    typed(browser, **{"from": "day 2", "to": "day 2 12:00"})
    assert of_plot(browser, "Schedule", "plot.layout.xaxis.range") == [1440, 2160]
    assert 0 < len(cells(browser, "Roll-ins")) < len(inbound) / 4


@pytest.mark.slow
def test_a_network_is_filtered_by_train_and_time(browser, cli):
    result = stored("network")
    result.save_report("r.html")
    find = opened(browser, "r.html")
    table = cells(browser, "Schedule table")
    resources = texts(browser, "Schedule", ".ytick")
    assert sum(int(row["cost"] or 0) for row in table) == result.cost
    assert any(row["resources"] and row["waits, s"] and row["for train"] for row in table)
    typed(browser, trains="1-2")
    own = [row for row in table if row["train"] in ("1", "2")]
    assert cells(browser, "Schedule table") == own
    assert {hover.split("<br>")[0] for hover in hovers(browser, "Schedule")} == {"train: 1", "train: 2"}
    typed(browser, to=(middle := own[len(own) // 2]["time"]))
    assert cells(browser, "Schedule table") == [row for row in own if int(row["time"]) <= int(middle)] != own
    assert set(texts(browser, "Schedule", ".ytick")) < set(resources)
    typed(browser, trains="99")
    assert find("nav .fault")[0].text == "There is no train 99."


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
