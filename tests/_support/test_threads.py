import threading
from contextvars import ContextVar

import pytest
import torch

from tests.helpers import threads
from torchseg._support.optimising import side_by_side
from torchseg._support.spreading import spread, spreading
from torchseg._support.threads import lazy_thread_map, thread_map


def test_tasks_run_at_once_on_a_thread_each_and_leave_the_count_as_it_was():
    both = threading.Barrier(2, timeout=60)
    with threads(2):
        assert thread_map(lambda _: (both.wait() < 2) * torch.get_num_threads(), range(4)) == [1] * 4
        counts = [torch.get_num_threads()]
        (later := threading.Thread(target=lambda: counts.append(torch.get_num_threads()))).start()
        later.join()
    assert counts == [2, 2]


def test_tasks_inherit_the_context_and_the_gradient_mode_but_not_the_other_processes():
    (name := ContextVar("name")).set("caller")

    def task(_):
        return name.get(), torch.is_grad_enabled(), spread(sorted, [2, 1])

    with threads(2), torch.no_grad(), spreading(lambda work, items: "sent away"):
        assert thread_map(task, range(2)) == [("caller", False, [1, 2])] * 2


def test_a_lazy_map_keeps_the_order_stays_near_its_reader_and_passes_errors_on():
    items = iter(range(100))
    with threads(2):
        results = lazy_thread_map(lambda item: 1 / (10 - item), items)
        assert [next(results) for _ in range(3)] == [1 / 10, 1 / 9, 1 / 8] and next(items) < 10
        with pytest.raises(ZeroDivisionError):
            list(results)


@pytest.mark.parametrize("steps", [1, 25, 60])
def test_trainings_side_by_side_run_to_their_ends_and_report_in_turn(steps):
    ended = set()

    def training(number):
        yield from range(number, 3 * steps, 3)
        ended.add(number)

    with threads(2):
        assert list(side_by_side([training(number) for number in range(3)], steps)) == list(range(3 * steps))
    assert ended == {0, 1, 2}
