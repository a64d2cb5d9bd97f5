"""An agent inside the test's own event loop."""

import asyncio
import socket

import numpy as np
import pytest

import halfway
from tests.support.commands import until
from tests.support.nodes import line_of_nodes


async def reach(nodes, point):
    await until(lambda: all(np.abs(node.estimate - point).max() < 1e-9 for node in nodes))


def bowl(center, weight=1.0):
    return {"kind": "quadratic", "center": center, "weight": weight}


async def test_the_average_follows_a_new_reading_and_a_departure():
    own = {"a": {"start": [1.0]}, "b": {"start": [2.0]}, "c": {"start": [9.0]}}
    (a, b, c), _ = line_of_nodes(own, method="average", faults={"drop": 0.2})
    async with a, b:
        async with c:
            await reach([a, b, c], 4.0)
            a.set_reading([7.0])
            await reach([a, b, c], 6.0)
        assert not c.running
        await reach([a, b], 4.5)
        assert b.neighbours == ["a"]


@pytest.mark.parametrize("method", [{"name": "gradient-tracking", "step": 0.1}, "admm"], ids=str)
async def test_the_optimum_follows_a_new_objective(method):
    own = {"a": {"objective": bowl([0.0])}, "b": {"objective": bowl([4.0])}}
    (a, b), _ = line_of_nodes(own, method=method)
    async with a, b:
        await reach([a, b], 2.0)
        a.set_objective(
            halfway.Cost(lambda x: (x[0] - 10) ** 2, lambda x: 2 * (x - 10), smooth=True)
        )
        await reach([a, b], 8.0)
        with pytest.raises(halfway.InputError, match="dimension 2"):
            a.set_objective(bowl([1.0, 2.0]))
        with pytest.raises(halfway.InputError, match="use average"):
            a.set_reading([1.0])


async def test_a_new_constraint_is_kept_to():
    own = {"a": {"objective": bowl([0.0])}, "b": {"objective": bowl([4.0])}}
    (a, b), _ = line_of_nodes(own, method="admm")
    async with a, b:
        b.set_constraint({"kind": "box", "low": [3.0], "high": [9.0]})
        await reach([a, b], 3.0)
        b.set_constraint(None)
        await reach([a, b], 2.0)


async def test_nodes_with_a_tolerance_finish_by_themselves():
    own = {"a": {"start": [1.0]}, "b": {"start": [2.0]}}
    (a, b), _ = line_of_nodes(own, method="average", tolerance=1e-9, network={"size_bound": 2})
    async with a, b:
        assert await a.wait() == pytest.approx([1.5], abs=1e-9)
        with pytest.raises(RuntimeError, match="not running"):
            a.set_reading([1.0])


async def test_a_failure_comes_back_with_its_traceback():
    def gradient(x):
        raise OSError("sensor unplugged")

    node = halfway.Node(
        name="a", start=[0], objective=halfway.Cost(sum, gradient), method="subgradient", step=0.1
    )
    with pytest.raises(halfway.RunFailed, match="sensor unplugged") as failure:
        async with node:
            await until(lambda: not node.running)
    assert failure.value.agent == "a"
    assert "in gradient" in failure.value.traceback


async def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        node = halfway.Node(name="a", start=[0], method="average", bind=taken.getsockname()[1])
        with pytest.raises(halfway.InputError, match="bind: cannot listen on 127"):
            await node.start()


async def test_two_nodes_cannot_write_to_one_folder(tmp_path):
    (a, b), _ = line_of_nodes({"a": {}, "b": {}}, start=[1.0], method="average", out=tmp_path)
    async with a:
        with pytest.raises(halfway.InputError, match="a running agent is using"):
            await b.start()


async def test_a_method_may_return_numbers_of_any_type():
    class Whole(halfway.Method):
        name, uses_step, uses_objective = "whole", False, False

        def step(self, local, state, mixed, turn):
            return halfway.State(np.rint(mixed).astype(np.int64), mixed)

    own = {"a": {"start": [100.0]}, "b": {"start": [200.0]}}
    (a, b), _ = line_of_nodes(own, method=Whole(), rounds=20, network={"max_lag": 0})
    async with a, b:
        assert [(await node.wait()).tolist() for node in (a, b)] == [[150], [150]]


@pytest.mark.parametrize("ticks", [1, 2, 3])
async def test_a_cancelled_start_leaves_nothing_running(ticks):
    node = halfway.Node(name="a", start=[1.0], method="average", bind="127.0.0.1:0")
    before = asyncio.all_tasks()
    starting = asyncio.create_task(node.start())
    for _ in range(ticks):
        await asyncio.sleep(0)
    starting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await starting
    assert asyncio.all_tasks() == before
    assert not node.running
