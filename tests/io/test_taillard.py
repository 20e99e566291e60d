import pytest

import jaxrail

HEADER = "number of jobs, number of machines, initial seed, upper bound and lower bound :\n"
TWO = f"{HEADER} 2 1 7 0 0\nprocessing times :\n 1 2\n{HEADER} 3 2 7 0 0\nprocessing times :\n 1 2 3\n 4 5 6\n"


def test_a_number_picks_the_instance(tmp_path):
    (tmp_path / "t.txt").write_text(TWO)
    assert jaxrail.load(f"{tmp_path}/t.txt:2").model.times.tolist() == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.parametrize(
    ("text", "suffix", "cause"),
    [
        (TWO, "", "holds 2 instances"),
        (TWO, ":0", "no instance 0"),
        (TWO.replace("5 6", "5"), ":2", "line 9: 2 times for 3 jobs"),
        (TWO.replace("5 6", "5 x"), ":2", "line 9: 'x'"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, text, suffix, cause):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(jaxrail.InputError, match=cause):
        jaxrail.load(f"{tmp_path}/t.txt{suffix}")


def test_the_generator_gives_the_published_first_row():
    assert jaxrail.load("ta001").model.times[:5, 0].tolist() == [54, 83, 15, 71, 77]


def test_seeds_give_taillards_own_files(data):
    for number in range(1, 11):
        from_file = jaxrail.load(f"{data('multitrack/t_j50_m10.txt')}:{number}")
        assert from_file.instance.trains == jaxrail.load(f"ta{40 + number:03}").instance.trains
