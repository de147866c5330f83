import random

import pytest

from tests.support.intake import brief, load, plant_with


def readings(*ages):
    """Each value tells its reading apart: it is the place that the reading should end up in."""
    return [(age, place) for place, age in enumerate(ages)]


def table(rows, header="age,wear"):
    return f"asset_id,{header}\n" + "".join(f"GB1,{','.join(map(str, row))}\n" for row in rows)


def records(*ages):
    return table([(age, "replacement") for age in ages], "age,event")


def story(inputs):
    return [what if isinstance(what, str) else int(what["wear"]) for *_, what in brief(inputs)]


def shuffled(rows):
    return random.Random(1).sample(rows, len(rows))


R = "replacement"
TWO_LIVES = readings(*range(1, 101), *range(1, 81))
TWO_STORIES = [*range(100), R, *range(100, 180), R]


@pytest.mark.parametrize("arrange", [list, reversed, shuffled])
def test_one_life_in_any_order(tmp_path, arrange):
    inputs = load(tmp_path, records(50), table(arrange(readings(*range(1, 51)))))
    assert (story(inputs), inputs.report.remarks()) == ([*range(50), R], [])


@pytest.mark.parametrize("arrange", [list, reversed, shuffled])
def test_a_meter_that_runs_on_in_any_order(tmp_path, arrange):
    inputs = load(tmp_path, records(*arrange([20, 45])), table(arrange(readings(*range(1, 51)))))
    assert story(inputs) == [*range(20), R, *range(20, 45), R, *range(45, 50)]
    assert not inputs.report.remarks()


@pytest.mark.parametrize(
    ("rows", "ends"),
    [
        (TWO_LIVES, (100, 80)),
        (TWO_LIVES[::-1], (80, 100)),
        (shuffled(TWO_LIVES[:100]) + shuffled(TWO_LIVES[100:]), (100, 80)),
        ([TWO_LIVES[0], TWO_LIVES[2], TWO_LIVES[1], *TWO_LIVES[3:]], (100, 80)),
    ],
    ids=["in order", "all newest first", "each shuffled", "one swap"],
)
@pytest.mark.parametrize("meter", ["auto", "resets"])
def test_a_meter_that_resets_keeps_lives_apart(tmp_path, rows, ends, meter):
    inputs = load(tmp_path, table(rows), records(*ends), plant=plant_with({"meter": meter}))
    assert (story(inputs), inputs.report.remarks()) == (TWO_STORIES, [])


def test_lives_of_growing_length_with_the_same_values(tmp_path):
    rows = [(age, age) for end in (8, 10, 4) for age in range(1, end + 1)]
    inputs = load(tmp_path, table(rows), records(8, 10))
    assert story(inputs) == [*range(1, 9), R, *range(1, 11), R, *range(1, 5)]


def test_newest_first_with_lives_that_would_fit_either_way(tmp_path):
    rows = readings(*range(1, 9), *range(1, 7))
    inputs = load(tmp_path, table(rows[::-1]), records(8))
    assert story(inputs) == [*range(8), R, *range(8, 14)]


def test_lives_in_order_that_each_run_newest_first(tmp_path):
    rows = TWO_LIVES[:100][::-1] + TWO_LIVES[100:][::-1]
    assert story(load(tmp_path, table(rows), records(100))) == TWO_STORIES[:-1]


def test_a_file_for_each_life(tmp_path):
    inputs = load(tmp_path, table(TWO_LIVES[:100]), table(TWO_LIVES[100:]), records(100, 80))
    assert story(inputs) == TWO_STORIES


def test_a_long_file_sorted_by_signal(tmp_path):
    rows = [(age, signal, place) for signal in ("wear", "b") for age, place in TWO_LIVES]
    inputs = load(tmp_path, table(rows, "age,signal,value"), records(100, 80))
    assert story(inputs) == TWO_STORIES
    assert next(iter(inputs)).values == {"wear": 0, "b": 0}


@pytest.mark.parametrize("cut", [(slice(25, None), slice(25)), (slice(30), slice(20, None))])
def test_exports_of_one_life_that_overlap_or_come_in_the_wrong_order(tmp_path, cut):
    rows = readings(*range(1, 51))
    inputs = load(tmp_path, *(table(rows[part]) for part in cut), records(50))
    assert (story(inputs), inputs.report.remarks()) == ([*range(50), R], [])


def test_lives_that_are_shuffled_together_are_called_ambiguous(tmp_path):
    inputs = load(tmp_path, table(shuffled(TWO_LIVES)), records(100, 80))
    assert "which life" in inputs.report.warnings[0]


def test_a_few_rows_that_could_be_either_are_called_ambiguous(tmp_path):
    files = table(readings(4, 8, 2, 12)), records(10)
    inputs = load(tmp_path, *files, plant=plant_with())
    assert story(inputs) == [0, 1, R, 2, 3]
    assert "`meter`" in inputs.report.warnings[0]
    inputs = load(tmp_path, *files, plant=plant_with({"meter": "continues"}))
    assert (story(inputs), inputs.report.warnings) == ([2, 0, 1, R, 3], [])


def test_a_second_life_with_no_record_is_not_mixed_into_the_first(tmp_path):
    inputs = load(tmp_path, table(TWO_LIVES))
    assert story(inputs) == list(range(180))
    assert "no replacement" in inputs.report.warnings[0]


def test_lifetimes_without_readings(tmp_path):
    inputs = load(tmp_path, records(100, 80, 120), plant=plant_with({"meter": "resets"}))
    assert [record.age for record in inputs] == [100, 80, 120]


def day(number):
    return f"2026-03-{number:02}"


def test_records_with_only_an_age_among_readings_with_times(tmp_path):
    rows = [(day(place + 1), age, place) for age, place in readings(5, 9, 2, 6, 1)]
    inputs = load(tmp_path, table(shuffled(rows), "time,age,wear"), records(10, 7))
    assert story(inputs) == [0, 1, R, 2, 3, R, 4]


def test_records_with_only_a_time_among_readings_with_both(tmp_path):
    rows = [(day(2 * place + 1), age, place) for age, place in readings(5, 9, 2)]
    inputs = load(tmp_path, table([(day(4), R)], "time,event"), table(rows, "time,age,wear"))
    assert story(inputs) == [0, 1, R, 2]


def test_ages_are_placed_among_times_by_the_calendar(tmp_path):
    rows = table([(day(n + 1), n) for n in range(3)], "time,wear")
    inputs = load(tmp_path, rows, records(30), plant=plant_with())
    assert story(inputs) == [0, 1, R, 2]
    assert "nothing to relate" in load(tmp_path, rows, records(30)).report.warnings[0]


def test_on_the_day_of_a_replacement_the_new_parts_reading_follows_it(tmp_path):
    rows = table([(day(1), 90, 0), (day(2), 0, 2), (day(2), 100, 1)], "time,age,wear")
    assert story(load(tmp_path, rows, table([(day(2), R)], "time,event"))) == [0, 1, R, 2]


@pytest.mark.parametrize("step", [1, -1])
def test_two_readings_in_one_second_both_count_and_a_resend_once(tmp_path, step):
    rows = [(day(1), 0), (day(2), 1), (day(2), 2), (day(2), 2), (day(3), 3)]
    assert story(load(tmp_path, table(rows[::step], "time,wear"))) == [0, 1, 2, 3]


def test_each_input_knows_its_line(tmp_path):
    inputs = load(tmp_path, "Title\n\n" + table([(2, 1), (1, 0)]), records(1))
    origins = [inputs.origin(number) for number in range(len(inputs))]
    assert [(name[-5:], line) for name, line in origins] == [
        ("1.csv", 5),
        ("b.csv", 2),
        ("1.csv", 4),
    ]


@pytest.mark.parametrize("resets", [True, False])
def test_files_in_their_natural_order_keep_it(tmp_path, resets):
    """Simulated assets with few or many inspections a life, the last life ended or not."""
    rng = random.Random(0)
    rows, work, expected = [], [], {}
    for asset in (f"GB{number}" for number in range(300)):
        told, meter, gap = expected.setdefault(asset, []), 0, rng.choice([3, 10, 25])
        for lives_left in range(rng.randint(1, 4), 0, -1):
            length = rng.randint(2 * gap, 100)
            for age in range(gap, length + 1, gap):
                rows.append(f"{asset},{meter + age},{len(told)}\n")
                told.append(len(told))
            if event := rng.choice([R, "failure", *[None, "suspension"] * (lives_left == 1)]):
                work.append(f"{asset},{meter + length},{event}\n")
                told.append(event)
            meter += 0 if resets else length
    files = "asset,age,wear\n" + "".join(rows), "asset,age,event\n" + "".join(work)
    inputs = load(tmp_path, *files)
    found = {asset: [] for asset in expected}
    for item, what in zip(inputs, story(inputs), strict=True):
        found[item.asset_id].append(what)
    assert [asset for asset in expected if found[asset] != expected[asset]] == []
    assert inputs.report.warnings == []


def test_falling_records_with_no_reading_between_them_are_called_ambiguous(tmp_path):
    inputs = load(tmp_path, table(readings(40, 45)), records(60, 50))
    assert "`meter`" in inputs.report.warnings[0]


@pytest.mark.parametrize("events", [("failure", R), (R, "failure")])
def test_a_failure_and_its_replacement_end_one_life_in_either_order(tmp_path, events):
    orders = table([(end, event) for end in (100, 80) for event in events], "age,event")
    expected = [*range(100), "failure", R, *range(100, 180), "failure", R]
    assert story(load(tmp_path, table(TWO_LIVES), orders)) == expected


def test_each_component_has_ages_of_its_own(tmp_path):
    rows = [(part, age, place) for age, place in readings(4, 8, 2, 6) for part in ("a", "b")]
    orders = table([("a", 9, R), ("b", 10, R)], "component,age,event")
    inputs = load(tmp_path, table(rows, "component,age,wear"), orders)
    assert story(inputs) == [0, 1, R, 2, 3] * 2
