"""What the daemon on a virtual Pluto answers to each request, from one boot until the power goes."""

import errno
import threading
import time
from collections.abc import Callable

from sim_backend.emulators.front_end import FrontEnd
from sim_backend.emulators.iio.buffers import Buffer, RxBuffer, TxBuffer
from sim_backend.emulators.iio.chip import Chip
from sim_backend.emulators.iio.chip_pair import ChipPair
from sim_backend.emulators.iio.context import ADC, DAC, DEVICE_IDS, Unit, context_xml, devices
from sim_backend.emulators.iio.requests import (
    MAX_KERNEL_BUFFERS,
    MAX_PAYLOAD_BYTES,
    MAX_VALUE_BYTES,
    Refusal,
    Request,
    parse_request,
)
from sim_backend.emulators.server import Connection, Faults

STATUS_REGISTER, OVERFLOW = 0x80000088, 4
"""The ADC core's status register, and the bit that it sets when samples are lost."""
USB_BYTES_PER_S = 14.3e6
"""What USB 2 carries from a Pluto: misko/spf measured 14 to 14.6 MB/s. Tx buffers take as long."""
REQUEST_S = 0.0005
"""About how long a request and its reply take over a Pluto's USB."""
_RELEASING_S = 0.2
"""A buffer's holder that has just hung up needs a moment to be noticed. The real daemon waits for it too."""


def number_line(number: int) -> bytes:
    return b"%d\n" % number


class Daemon:
    def __init__(self, unit: Unit, front_end: FrontEnd, now: Callable[[], float], faults: Faults) -> None:
        self.chip = ChipPair(unit, front_end) if unit.channels == 4 else Chip(unit, front_end)
        names = [device.name for device in devices(unit)]
        self._devices = {key: name for name in names for key in (unit.shown_name(name), DEVICE_IDS[name])}
        self._unit, self._now, self._faults = unit, now, faults
        self._xml = context_xml(unit)
        self._timeout_s = 2.5
        self._blocks = {ADC: 4, DAC: 4}
        self._register: dict[str, int] = {}
        self._losing_samples = False
        self._released = threading.Condition()
        self._buffers: dict[str, tuple[Connection, Buffer]] = {}

    @property
    def transmitting(self) -> bool:
        return self.chip.transmitting

    @property
    def bursts(self) -> int:
        return self.chip.bursts

    def exchange(self, connection: Connection) -> bool:
        try:
            request = parse_request(connection.line())
            if request.verb in ("", "EXIT"):
                return request.verb != "EXIT"
            connection.delay_s = self._faults.take_delay_s(request.verb)
            if self._faults.stall and request.verb == "READBUF":
                self._faults.stall = False
                while True:
                    connection.line()
            if not self._unit.fmcomms:
                time.sleep(REQUEST_S)
            self._answer(request, connection)
        except Refusal as refusal:
            connection.send(number_line(-refusal.code))
        return True

    def _answer(self, request: Request, client: Connection) -> None:
        """Send the reply, or raise Refusal for the caller to send."""
        if request.verb == "VERSION":
            client.send(b"0.24.virtual\n")
        elif request.verb == "PRINT":
            client.send(number_line(len(self._xml)), self._xml, b"\n")
        elif request.verb == "TIMEOUT":
            self._timeout_s = request.number / 1000 or float("inf")
            client.send(number_line(0))
        elif request.verb == "WRITE":
            self._write(request, client)
        elif request.verb == "READ":
            value = self._read(request).encode() + b"\0"
            client.send(number_line(len(value)), value, b"\n")
        elif request.verb == "READBUF":
            self._read_buffer(request, client)
        elif request.verb == "WRITEBUF":
            self._write_buffer(request, client)
        else:
            self._manage_buffer(request, client)
            client.send(number_line(0))

    def release(self, connection: Connection, devices: tuple[str, ...] = (ADC, DAC)) -> None:
        """Free the buffers that a connection holds."""
        with self._released:
            for device in devices:
                if device in self._buffers and self._buffers[device][0] is connection:
                    self._buffers.pop(device)[1].close()
            self._released.notify_all()

    def power_off(self) -> None:
        self.chip.power_off()
        with self._released:
            for client, _ in list(self._buffers.values()):
                self.release(client)

    def _device(self, request: Request) -> str:
        if request.device not in self._devices:
            raise Refusal(errno.ENODEV)
        return self._devices[request.device]

    def _held(self, request: Request, client: Connection) -> Buffer:
        owner, buffer = self._buffers.get(self._device(request), (None, None))
        if buffer is None or owner is not client:
            raise Refusal(errno.EBADF)
        return buffer

    def _receiver(self) -> RxBuffer | None:
        _, buffer = self._buffers.get(ADC, (None, None))
        return buffer if isinstance(buffer, RxBuffer) else None

    def _read(self, request: Request) -> str:
        device = self._device(request)
        file = self.chip.find(device, request.scope, request.attribute)
        if file != "direct_reg_access":
            return self.chip.read(device, file)
        if (device, self._register.get(device)) != (ADC, STATUS_REGISTER):
            return "0x0"
        # The converter never stops, so it also overflows whenever no block is waiting for its samples.
        receiver = self._receiver()
        return hex(OVERFLOW if receiver is None or receiver.overflowed or self._losing_samples else 0)

    def _write(self, request: Request, client: Connection) -> None:
        if request.number > MAX_PAYLOAD_BYTES:
            client.send(number_line(-errno.EFBIG))
            raise ConnectionAbortedError
        payload = client.receive(request.number)
        device = self._device(request)
        file = self.chip.find(device, request.scope, request.attribute)
        if len(payload) > MAX_VALUE_BYTES:
            raise Refusal(errno.EFBIG)
        text = payload.partition(b"\0")[0].decode("ascii", "replace").strip()
        if file == "direct_reg_access":
            self._access_register(device, text)
        elif request.attribute not in self._faults.ignored:
            self.chip.write(device, file, text)
        client.send(number_line(len(payload)))

    def _access_register(self, device: str, text: str) -> None:
        try:
            self._register[device], *values = (int(word, 0) for word in text.split())
        except ValueError:
            raise Refusal(errno.EINVAL) from None
        cleared = (device, self._register[device]) == (ADC, STATUS_REGISTER) and values and values[0] & OVERFLOW
        if cleared and (receiver := self._receiver()):
            receiver.clear_overflow()

    def _manage_buffer(self, request: Request, client: Connection) -> None:
        device = self._device(request)
        if request.verb == "GETTRIG":
            raise Refusal(errno.ENOENT)
        if device not in self._blocks:
            raise Refusal(errno.EINVAL)
        if request.verb == "SET":
            if not 1 <= request.number <= MAX_KERNEL_BUFFERS:
                raise Refusal(errno.EINVAL)
            with self._released:
                if not self._released.wait_for(lambda: device not in self._buffers, _RELEASING_S):
                    raise Refusal(errno.EBUSY)
                self._blocks[device] = request.number
        elif request.verb == "CLOSE":
            self._held(request, client)
            self.release(client, (device,))
        else:
            self._open(device, request, client)

    def _open(self, device: str, request: Request, client: Connection) -> None:
        with self._released:
            if not self._released.wait_for(lambda: device not in self._buffers, _RELEASING_S):
                raise Refusal(errno.EBUSY)
            buffer: Buffer
            if device == DAC:
                buffer = TxBuffer(self.chip, self._unit.channels, request)
            else:
                buffer = RxBuffer(self.chip, self._unit.channels, request, self._blocks[ADC], self._now)
                self._losing_samples = self._faults.overflows > 0
                self._faults.overflows -= self._losing_samples
            self._buffers[device] = client, buffer

    def _read_buffer(self, request: Request, client: Connection) -> None:
        buffer = self._held(request, client)
        if not isinstance(buffer, RxBuffer):
            raise Refusal(errno.EINVAL)
        buffer.check_length(request.number)
        deadline_s, asked_s = time.monotonic() + self._timeout_s, self._now()
        if self._faults.overflows and self._blocks[ADC] > 1 and not self._losing_samples:  # In the middle of a stream.
            self._losing_samples, self._faults.overflows = True, self._faults.overflows - 1
            buffer.take(self._timeout_s)
        while (block := buffer.take(0.05)) is None:
            client.check()
            if time.monotonic() > deadline_s:
                raise Refusal(errno.ETIMEDOUT)
        if not self._unit.fmcomms:  # Rendering the block has used some of the time that it would spend on USB.
            time.sleep(max(0.0, max(asked_s, buffer.taken_end_s) + request.number / USB_BYTES_PER_S - self._now()))
        time.sleep(self._faults.lag_s)
        client.send(number_line(request.number) + b"%08x\n" % buffer.mask)
        client.send(block[: request.number])

    def _write_buffer(self, request: Request, client: Connection) -> None:
        buffer = self._held(request, client)
        if not isinstance(buffer, TxBuffer):
            raise Refusal(errno.EINVAL)
        buffer.check_length(request.number)
        client.send(number_line(0))
        arrives_s = time.monotonic() + request.number / USB_BYTES_PER_S
        payload = client.receive(request.number)
        if not self._unit.fmcomms:
            time.sleep(max(0.0, arrives_s - time.monotonic()))
        buffer.push(payload)
        client.send(number_line(request.number))
