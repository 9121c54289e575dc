"""The benchmark suite's arithmetic, table and chart. Nothing here is timed."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from benchmarks import chart, work
from benchmarks.inputs import sample
from benchmarks.report import Report, Row, share_of_peak, speed_up, time_ratio
from benchmarks.timing import Timed
from kupiec import KupiecError

SAMPLE = Path(__file__).parents[1] / "samples/benchmark-rows-v2.json"


def test_rows_give_both_times_and_their_ratio():
    ours, other = Timed(2e-3), Timed(0.04)
    assert speed_up("w", ours, "peer", other).cells() == ("w", "2.00 ms", "peer, 40.0 ms", "20.0×")
    assert time_ratio("w", other, "before", ours).cells()[3] == "20.0× the time"
    assert share_of_peak("w", ours, 1e7, Timed(1e-10)).ratio == pytest.approx(50)


def test_multiply_adds_match_a_count_over_spans():
    spans = [(i, j) for j in range(8) for i in range(j - 1)]
    inside = sum(5**3 + (j - i - 1) * 5**2 for i, j in spans)
    assert work.dense_multiply_adds([["a"] * 7], 5) == 3 * inside


def test_a_sample_keeps_the_lengths():
    corpus = [["a"] * length for _ in range(10) for length in (9, 1, 4)]
    assert [len(sentence) for sentence in sample(corpus, 5)] == [1, 1, 4, 4, 9, 9]
    assert len(sample(corpus, 1000)) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_saved_rows_load_back(version, tmp_path):
    report = Report.load(SAMPLE.with_name(f"benchmark-rows-v{version}.json"))
    assert "| 30.0× (estimate) |" in report.markdown()
    report.save(tmp_path / "rows.json")
    assert (tmp_path / "rows.json").read_text("utf-8") == SAMPLE.read_text("utf-8")


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": "kupiec-benchmarks", "version": 3}'])
def test_other_files_are_refused(tmp_path, text):
    (tmp_path / "rows.json").write_text(text)
    with pytest.raises(KupiecError, match=r"rows\.json: cannot read"):
        Report.load(tmp_path / "rows.json")


def test_chart_shows_each_peers_ratios(tmp_path):
    report = Report.load(SAMPLE)
    others = [("<a> & $b$", 4.0), ("<a> & $b$", 0.5), ("one thread", 2.0)]
    report.rows += [Row("w", "", f"{other}, 1 s", ratio) for other, ratio in others]
    *dots, _ = chart.draw(report).axes[0].lines
    assert [list(line.get_xdata()) for line in dots] == [[30.0], [0.5, 4.0]]
    report.save(tmp_path / "rows.json")
    chart.main([str(tmp_path / "rows.json"), str(tmp_path / "chart.svg")])
    texts = set(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())
    assert {"<a> & $b$", "0.500× to 4.00×", "peer (estimate)", "30.0×"} <= texts
