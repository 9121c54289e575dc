"""The benchmark suite's arithmetic, table and chart. Nothing here is timed."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from benchmarks import chart, work
from benchmarks.inputs import sample
from benchmarks.report import Report, share_of_peak, speed_up, time_ratio
from benchmarks.timing import Timed
from kupiec import KupiecError

SAMPLE = Path(__file__).parents[1] / "samples/benchmark-rows-v1.json"


def test_rows_say_which_targets_are_met():
    ours, other = Timed(2e-3), Timed(0.04)
    cells = ("w", "2.00 ms", "peer, 40.0 ms", "20.0×", "10×, met", "25×, missed")
    assert speed_up("w", ours, "peer", other, 10, 25).cells() == cells
    assert time_ratio("w", other, "before", ours, 30, 15).cells()[3:] == (
        "20.0× the time",
        "≤ 30× the time, met",
        "≤ 15× the time, missed",
    )
    assert share_of_peak("w", ours, 1e7, Timed(1e-10)).ratio == pytest.approx(50)


def test_multiply_adds_match_a_count_over_spans():
    spans = [(i, j) for j in range(8) for i in range(j - 1)]
    inside = sum(5**3 + (j - i - 1) * 5**2 for i, j in spans)
    assert work.dense_multiply_adds([["a"] * 7], 5) == 3 * inside


def test_a_sample_keeps_the_lengths():
    corpus = [["a"] * length for _ in range(10) for length in (9, 1, 4)]
    assert [len(sentence) for sentence in sample(corpus, 5)] == [1, 1, 4, 4, 9, 9]
    assert len(sample(corpus, 1000)) == 1


def test_saved_rows_load_back(tmp_path):
    report = Report.load(SAMPLE)
    assert "| 30.0× (estimate) |" in report.markdown()
    report.save(tmp_path / "rows.json")
    assert (tmp_path / "rows.json").read_text("utf-8") == SAMPLE.read_text("utf-8")


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": "kupiec-benchmarks", "version": 2}'])
def test_other_files_are_refused(tmp_path, text):
    (tmp_path / "rows.json").write_text(text)
    with pytest.raises(KupiecError, match=r"rows\.json: cannot read"):
        Report.load(tmp_path / "rows.json")


def test_chart_shows_each_row_against_its_target(tmp_path):
    bars = chart.draw(Report.load(SAMPLE)).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([30 / 25, 1.5 / 1.8])
    chart.main([str(SAMPLE), str(tmp_path / "chart.svg")])
    texts = set(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())
    assert {"fast <one> & $two$", "30.0× peer (estimate)", "1.80× the time of one parse"} <= texts
