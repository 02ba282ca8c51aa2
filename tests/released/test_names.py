"""What was written against release 0.1.0 keeps working."""

from pathlib import Path

from names import all_names

HERE = Path(__file__).parent


def test_every_released_key_counter_metric_and_field_is_still_there(lab, tmp_path):
    released = set((HERE / "0.1.0.txt").read_text().splitlines())
    assert len(released) > 400 and released - all_names(lab, tmp_path) == set()
