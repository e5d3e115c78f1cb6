"""`simulate --orders-only`, and `simulate --orders` with the file that it reads."""

import json
import lzma
from dataclasses import replace

import numpy as np
import pytest

from stream_pricer.cli.main import main
from stream_pricer.errors import LogError
from stream_pricer.history.order_lines import read_order_lines
from stream_pricer.settings import settings_from
from stream_pricer.simulation.replay import replay

HEADER = "Order,SKU,Description,Qty,Date,Unit price\n"
MARCH_13 = 1_773_360_000


def saved(folder, *rows):
    (path := folder / "orders.csv").write_text(HEADER + "\n".join(rows))
    return path


def test_a_shop_run_by_orders_has_the_same_figures_as_one_run_by_visits(capsys):
    results = []
    for flags in (["--orders-only"], ["--policy", "nudge"]):
        assert main(["simulate", "--market", "hotel", "--arrivals", "600", "--json", *flags]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0].keys() == results[1].keys()
    assert results[0]["attainable_gain"] == pytest.approx(results[1]["attainable_gain"])


def test_a_replay_says_what_might_happen_and_what_it_assumed(tmp_path, capsys):
    rows = [
        f"{n},s{n % 6},RED {'BAG' if n % 2 else 'MUG'},1,2026-03-{n % 3 + 1},4" for n in range(60)
    ]
    path = saved(tmp_path, *rows)
    path.write_bytes(lzma.compress(path.read_bytes()))
    assert main(["simulate", "--orders", str(path)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in ("first 3 days", "too high", "it might", "cost 50%", "bag", "a verdict"):
        assert words in printed


def test_a_watched_replay_gives_each_periods_look_and_true_profit(tmp_path):
    rows = [
        f"{n},s{n % 6},RED {'BAG' if n % 2 else 'MUG'},1,2026-03-{n // 60 + 1},4"
        for n in range(720)
    ]
    lines = replace(read_order_lines(saved(tmp_path, *rows)), costs=np.full(6, 2.0))
    settings = settings_from({"name": "shop", "policy": "nudge"})
    looks = []
    run = replay(lines, np.full(6, 3.0), settings, days=12, seed=0, watch=looks.append)
    assert [look.arrivals for look in looks] == list(range(0, 720, 60))
    assert run.at_list.tolist() == [120] * 12
    each = [np.exp(-3 * (look.prices / 4 - 1)) @ (look.prices - 2) for look in looks]
    assert run.profit == pytest.approx(10 * np.array(each))
    assert run.gain == pytest.approx(run.profit.sum() / 1_440 - 1)
    assert looks[0].gain is None
    assert looks[-1].gain[1] < looks[-1].gain[0] < looks[-1].gain[2]
    assert run.verdict is None
    assert run.verdict_days >= 28  # which the verdict "gain" needs
    assert replay(lines, np.full(6, 3.0), settings, days=12, seed=0).gain == run.gain


def test_fees_and_what_was_taken_back_are_left_out_and_the_median_is_the_list_price(tmp_path):
    lines = read_order_lines(
        saved(
            tmp_path,
            "1,a,MUG,2,2026-03-01,3",
            "1,post,POSTAGE,1,2026-03-01,18",
            "2,a,MUG,80995,2026-03-02,2",
            "C3,a,MUG,-80995,2026-03-02,2",
            "4,a,MUG,1,2026-03-03,3",
            "5,a,MUG,5,2026-03-04,9",
        )
    )
    assert lines.ids == ["a"]
    assert lines.quantity.tolist() == [2, 1, 5]
    assert lines.list_prices.tolist() == [3]


@pytest.mark.parametrize(
    "date",
    ["2026-03-13T00:00:00+01:00", "13.03.2026", "3/13/26 12:00 AM", "13 Mar 2026", "46094"],
)
def test_a_date_is_read_by_the_shops_own_clock(tmp_path, date):
    assert read_order_lines(saved(tmp_path, f"1,a,MUG,1,{date},3")).time.tolist() == [MARCH_13]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,a,MUG,1,01/02/2026,3", "row 2, column 'Date'.*--dates"),
        ("1,a,MUG,1,soon,3", "row 2, column 'Date'.*not a date"),
        ("1,a,MUG,two,2026-03-01,3", "row 2, column 'Qty'.*not a number"),
        ("1,a,MUG,1,2026-03-01,", "row 2, column 'Unit price'.*no value"),
        ("1,a,MUG,-1,2026-03-01,3", "no line with a product"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(tmp_path, row, message):
    with pytest.raises(LogError, match=message):
        read_order_lines(saved(tmp_path, row))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--days", "9"], "--days needs --orders"),
        (["--orders", "x.csv", "--market", "hotel"], "--market does not go with"),
        (["--orders-only", "--policy", "m3p"], "nudge"),
        (["--orders-only", "--market", "stays"], "list prices and costs"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(capsys, flags, message):
    assert main(["simulate", *flags]) == 2
    assert message in capsys.readouterr().err
