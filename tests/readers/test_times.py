import pytest

from streamtick.errors import InputError
from streamtick.readers import read_ticks
from streamtick.ticks import SECOND
from tests.readers.support import START, refusal, times

MINUTE, DAY = 60 * SECOND, 86_400 * SECOND
MIDNIGHT = START - START % DAY


@pytest.fixture
def stamped(write):
    def write_stamps(*stamps, header="time", name="ACME.csv"):
        return write(f"{header},price\n" + "".join(f"{stamp},10.01\n" for stamp in stamps), name)

    return write_stamps


@pytest.mark.parametrize(
    "stamp",
    [
        "1710426600.123456789",
        "1710426600123.456789",
        "1710426600123456.789",
        "1710426600123456789",
        "1.710426600123456789e9",
        "2024-03-14T20:00:00.123456789+05:30",
    ],
)
def test_no_digit_is_lost(stamp, stamped):
    assert times(stamped(stamp)) == [START + 123_456_789]


def test_each_file_has_its_own_unit(stamped):
    files = stamped(1735689599999, name="a.csv"), stamped(1735689600000001, name="b.csv")
    assert times(*files) == [1735689599999_000000, 1735689600000001_000]


@pytest.mark.parametrize(
    "stamp",
    [
        "1970-01-20T19:07:06Z",
        "2608-10-02T14:04:33.000000000Z",
        "2024-02-30T00:00:00Z",
        "2024-03-14T25:00:00Z",
    ],
)
def test_implausible_dates_are_refused(stamp, stamped):
    assert f"line 3: time '{stamp}' is not a time from 1980" in refusal(
        stamped("2024-03-14T14:30:00.000000000Z", stamp)
    )


@pytest.mark.parametrize("stamp", [0, -5, 1710426600000, 2**63, 10**30, "nan"])
def test_an_implausible_epoch_is_a_bad_row(stamp, stamped):
    assert "line 4: time" in refusal(stamped(1710426600, 1710426601, stamp, 1710426602))


def test_epochs_that_a_spreadsheet_has_rounded_are_refused(stamped):
    assert "rounded" in refusal(stamped("1.71043E+12", "1.71043E+12"))


def test_day_or_month_first_is_asked(stamped):
    path = stamped("03/04/2024 14:30:00")
    assert "--date-order dmy or --date-order mdy" in refusal(path)
    assert times(path, date_order="mdy") == times(path, date="2024-03-04") == [START - 10 * DAY]
    assert times(path, date_order="dmy") == [START + 20 * DAY]


def test_a_late_row_settles_day_or_month_first(stamped):
    path = stamped(*["03/04/2024 14:30:00"] * 6000, "03/14/2024 14:30:00")
    assert times(path)[-2:] == [START - 10 * DAY, START]


@pytest.mark.parametrize("stamp", ["14:30:00", "52200.5", "12"])
def test_a_missing_date_is_asked(stamp, stamped):
    assert "--date" in refusal(stamped(stamp))


def test_digits_or_a_count_is_asked(stamped):
    path = stamped(52200, 52201)
    assert "--time-unit hhmmss or --time-unit s" in refusal(path, date="2024-03-14")
    assert times(path, date="2024-03-14", time_unit="s")[0] == START
    assert times(path, date="2024-03-14", time_unit="hhmmss")[0] == MIDNIGHT + 322 * MINUTE


def test_midnight_is_not_crossed_without_dates(stamped):
    assert "line 3: time '00:00:01' begins another day" in refusal(
        stamped("23:59:59", "00:00:01"), date="2024-03-14"
    )


def test_a_missing_zone_is_assumed_aloud(stamped, caplog):
    assert times(stamped("2024-03-14 14:30:00")) == [START]
    assert "UTC is assumed; --tz" in caplog.text


def test_a_missing_zone_is_asked_where_it_matters(stamped):
    naive = stamped("2024-03-14 14:30:00")
    assert "--tz" in refusal(naive, stamped(1710426600, name="b.csv"))
    assert "--tz" in refusal(stamped("2024-03-14 14:30:00", header="Local time", name="c.csv"))
    assert "--tz" in refusal(stamped("2024-03-14 14:30:00 IST", name="d.csv"))
    assert "--tz" in refusal(stamped("2024-03-14 14:30:00Z", "2024-03-14 14:30:01", name="e.csv"))
    with pytest.raises(InputError, match="--session needs one: give --tz"):
        read_ticks(naive).require_zone("--session")


def test_tz_leaves_times_with_a_zone_alone(stamped):
    assert (
        times(stamped("2024-03-14 14:30:00Z"), stamped(1710426600, name="b.csv"), tz="Asia/Tokyo")
        == [START] * 2
    )


def test_offsets_may_change_within_a_file(stamped):
    first, second = times(stamped("2024-03-10T01:59:00-05:00", "2024-03-10T03:00:00-04:00"))
    assert second - first == MINUTE


@pytest.mark.parametrize("in_small_blocks", [False, True])
def test_the_repeated_hour_is_told_by_the_order_of_rows(in_small_blocks, stamped, request, caplog):
    if in_small_blocks:
        request.getfixturevalue("small_blocks")
    stamps = [f"2023-11-05 {hour:02}:{minute:02}:00" for hour in (0, 1, 1, 2) for minute in range(0, 60, 2)]
    found = times(stamped(*stamps), tz="America/New_York")
    assert found == list(range(1_699_156_800 * SECOND, found[-1] + 1, 2 * MINUTE))
    assert "repeats" not in caplog.text


def test_a_summer_between_two_winters_has_its_own_offset(stamped):
    found = times(
        stamped(*(f"2023-{month}-01 12:00:00" for month in ("01", "07", "12"))), tz="America/New_York"
    )
    assert [each // (60 * MINUTE) % 24 for each in found] == [17, 16, 17]


def test_a_repeated_hour_seen_once_is_reported(stamped, caplog):
    assert times(stamped("2023-11-05 01:00:00"), tz="America/New_York") == [1_699_160_400 * SECOND]
    assert "hour that repeats" in caplog.text


def test_a_time_that_the_clocks_skipped_is_refused(stamped):
    assert "line 2: time '2024-03-10 02:30:00' was skipped" in refusal(
        stamped("2024-03-10 02:30:00"), tz="America/New_York"
    )
