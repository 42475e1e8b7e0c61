"""The two halves of one radio."""

from unittest.mock import Mock

import numpy as np
import pytest

from hil.devices import DeviceError
from hil.devices.duplex import halves


@pytest.fixture
def radio():
    return Mock()


@pytest.fixture
def both(radio):
    rx, tx = halves(radio, "rx0", "tx0", 2)
    for half, channels in ((tx, 1), (rx, 2)):
        half.connect()
        half.tune(5.8e9, 1e6, channels)
    return rx, tx


def test_the_second_half_joins_without_resetting_the_first(radio, both):
    radio.connect.assert_called_once()
    radio.tune.assert_called_once_with(5.8e9, 1e6, 2)
    both[1].transmit(np.ones((1, 4)), -20)
    assert radio.transmit.call_args[0][0].tolist() == [[1] * 4, [0] * 4]


def test_after_a_fault_each_half_learns_of_it_and_the_radio_is_opened_once(radio, both):
    rx, tx = both
    radio.capture.side_effect = DeviceError("rx0: lost")
    with pytest.raises(DeviceError, match="lost"):
        rx.capture(10)
    rx.connect()
    with pytest.raises(DeviceError, match=r"tx0.*was reset"):
        tx.ping()
    tx.silence()
    radio.silence.assert_called_once()
    tx.connect()
    rx.ping()
    assert radio.connect.call_count == 2


def test_the_transmitter_is_silenced_when_its_half_closes_and_the_radio_closes_with_the_last(radio, both):
    rx, tx = both
    tx.close()
    assert (radio.silence.call_count, radio.close.call_count) == (1, 0)
    rx.close()
    radio.close.assert_called_once()
