import numpy as np
import pytest

from streamtick.cli.options import EngineOptions
from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.ticks import SECOND


def test_a_file_reaches_single_symbols_and_flags_override_only_its_general_settings(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text('levels = [0.95]\nprice = "mid"\n[symbols."X:Y"]\nprice = "auto"\nspread_bar = "1.5s"\n')
    config = Config.from_toml(path, price="trade")
    assert (config.for_symbol("IBM").price, config.for_symbol("X:Y").price) == ("trade", "auto")
    assert config.for_symbol("X:Y").levels == (0.95,)
    assert config.for_symbol("X:Y").schedule("spread") == (1.5 * SECOND, 4320, 720, 2160)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes("tick_size = 0.25\r\n".encode(encoding))
    assert Config.from_toml(tmp_path / "s.toml").tick_size == 0.25


def test_numpy_values_are_taken():
    assert Config(tick_size=np.float64(0.5), levels=np.array([0.99, 0.9])) == Config(
        tick_size=0.5, levels=[0.9, 0.99]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tick_size = 0", "tick_size must be positive"),
        ("tick_size = nan", "tick_size must be positive"),
        ("levels = [99]", "levels must be above 0.5 and at most 0.999999, such as 0.99, got [99.0]"),
        ("levels = 0.99", "levels cannot be 0.99: Expected `array`"),
        ('price = "last"', "price cannot be 'last': choose from 'auto', 'trade', 'mid'"),
        ('price_bar = "ten"', "price_bar must be seconds or text like '10s'"),
        ("price_bar = 0", "price_bar must be at least 1ms"),
        ("max_late = -1", "max_late must be seconds"),
        ("spread_window = 3", "spread_window must be from 30 to 10,000,000, got 3"),
        ('stale-after = "1m"', "unknown setting 'stale-after': did you mean 'stale_after'?"),
        ('session = "9:30-16:00"', "session must look like '09:30-16:00 America/New_York'"),
        ('session = "9:30-16:00 New_York"', "unknown time zone 'New_York'"),
        ("[symbols.IBM]\nworkers = 2", "for symbol 'IBM': workers cannot be set for a single symbol"),
        ("[symbols.IBM]\nticksize = 2", "for symbol 'IBM': unknown setting 'ticksize'"),
        ("tick_size = ", "Invalid value"),
    ],
)
def test_a_bad_setting_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        Config.from_toml(tmp_path / "s.toml")
    assert f"s.toml: {message}" in str(refusal.value)


def test_the_bar_has_a_flag():
    assert EngineOptions(bar="1m", horizon=["5m"]).to_config().steps == (1, 5)
    with pytest.raises(InputError, match="--bar is of no use on the tick clock"):
        EngineOptions(bar="1m", clock="tick").to_config()
