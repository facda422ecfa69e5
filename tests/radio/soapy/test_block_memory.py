import numpy as np

from mimo_cfo.radio.soapy.block_memory import BlockMemory


def test_no_samples_are_overwritten_while_any_view_of_them_is_held():
    rng, memory, held = np.random.default_rng(0), BlockMemory(2, 8000), {}
    for mark in range(2000):
        block = memory.take(int(rng.integers(0, 700)))
        block[:] = mark
        held[mark] = block[1:, 3:].T
        if len(held) > rng.integers(1, 12):
            del held[rng.choice(list(held))]
        assert all((view == number).all() for number, view in held.items())


def test_a_place_is_used_again_once_it_is_let_go():
    memory = BlockMemory(2, 8000)
    first, second = memory.take(100), memory.take(100)
    address = first.ctypes.data
    assert second.ctypes.data == address + first.nbytes
    del first
    assert memory.take(101).ctypes.data == second.ctypes.data + second.nbytes
    assert memory.take(100).ctypes.data == address
