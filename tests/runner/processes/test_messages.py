import numpy as np
import pytest
import torch

from torchseg.runner.processes.messages import packed, receive, send


def delivered(message):
    sent = []
    send(packed(message), lambda part: sent.append(part.clone()))
    received = receive(lambda part: part.copy_(sent.pop(0)))
    assert not sent
    return received


@pytest.mark.parametrize("rows", [0, 3, 3000])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16, torch.int8, torch.bool])
def test_tensors_arrive_whole_in_any_layout(rows, dtype):
    tensor = (torch.arange(rows * 40).view(rows, 40) % 7).to(dtype)
    message = {"whole": tensor, "turned": tensor.T, "part": tensor[1::2, 3:9], "scalar": torch.ones((), dtype=dtype)}
    torch.testing.assert_close(delivered(message), message, rtol=0, atol=0)


def test_modules_arrays_and_errors_arrive():
    layer, array = torch.nn.Linear(200, 200), np.arange(10**5)
    array.flags.writeable = False
    other, numbers, error = delivered((layer, array, OSError(2, "gone")))
    assert torch.equal(other.weight, layer.weight) and other.weight.requires_grad
    assert (numbers == array).all() and isinstance(error, FileNotFoundError)


def test_a_large_array_is_not_copied_to_be_sent():
    assert packed([tensor := torch.zeros(10**5)])[1].data_ptr() == tensor.data_ptr()
