"""What every driver, with the device behind it, must do.

Subclass ``LinkContract``, or ``StreamContract`` for a link of bytes, with a fixture ``bench`` that gives:

- ``driver``: connected, not armed, for a tick of 5 ms, with an INTECO-like motor at rest behind it;
- ``sleep(seconds)``: lets the device's time pass, which should be simulated, and is the driver's too;
- ``commands()``: every command from −1 to 1 that the motor has received, in order; repeats may be left out;
- ``unplug()``: ends the link for good;
- ``reset()``: reboots the device, or restarts whatever plays it.
"""

import math

import pytest
from link_faults import FaultyChannel, FaultyStream, Queue, cut, flipped, lost, repeated

from servolab.errors import InputError, LinkError
from servolab.link.driver import DeviceStopped, Faults
from servolab.link.protocol import Kind, State, decode_request, encode_request

DT = 0.005
PWM_STEP = 0.01  # coarser than any drive's
GOOD, BAD, NEXT = 0.5, -0.8, 0.3  # BAD must never reach the motor
BOOT_JUNK = b"\xff\xfe\x00\x00ets Jun  8 2016 rst:0x1 (POWERON_RESET)\r\n\x00\x03\xf0" + bytes(range(1, 90))


def tick(bench, command):
    """One tick of about DT: a wait for the answer, or else the sleep after it."""
    reading = bench.driver.exchange(command, DT)
    if reading:
        bench.sleep(DT / 2)
    return reading


def ticks(bench, command, count):
    return [tick(bench, command) for _ in range(count)]


def reached_motor(bench, command):
    return any(abs(got - command) < PWM_STEP for got in bench.commands())


def driving(bench, command):
    return bench.commands()[-1] == pytest.approx(command, abs=PWM_STEP if command else 0)


def assert_carries_on(bench):
    """The fault is over: within two ticks commands arrive again, and no bad one ever did."""
    assert ticks(bench, NEXT, 3)[-1].applied
    assert driving(bench, NEXT)
    assert not reached_motor(bench, BAD)


class LinkContract:
    @pytest.fixture
    def running(self, bench):
        """Armed and driving; gives the channel into which faults go."""
        bench.driver.channel = faulty = FaultyChannel(bench.driver.channel)
        bench.driver.arm()
        assert all(ticks(bench, GOOD, 2))
        return faulty

    @pytest.mark.parametrize("command", [0.6, -0.6])
    def test_a_command_turns_the_motor_its_way(self, bench, command):
        start = bench.driver.arm()
        readings = ticks(bench, command, 20)
        assert driving(bench, command)
        assert all(reading.applied for reading in readings)
        assert bench.driver.faults == Faults()
        # From rest: 186 × 0.53 / 0.88 rad/s², and 4096 counts a turn.
        seconds = readings[-1].time - start.time
        expected = math.copysign(186 * 0.53 / 0.88 * seconds**2 / 2 * 4096 / math.tau, command)
        assert readings[-1].count - start.count == pytest.approx(expected, rel=0.25)

    def test_readings_carry_the_devices_time(self, bench):
        before = bench.driver.probe(DT)
        bench.sleep(0.05)
        assert 0.049 <= bench.driver.probe(DT).time - before.time < 0.05 + DT

    def test_commands_are_clipped(self, bench, running):
        tick(bench, 7.0)
        assert driving(bench, 1.0)
        tick(bench, -1e300)
        assert driving(bench, -1.0)

    @pytest.mark.parametrize("command", [math.nan, math.inf])
    def test_a_non_finite_command_stops_the_motor(self, bench, running, command):
        with pytest.raises(InputError, match="motor was stopped"):
            tick(bench, command)
        assert driving(bench, 0)

    def test_nothing_moves_before_arming(self, bench):
        with pytest.raises(LinkError, match="not armed"):
            tick(bench, BAD)
        assert not any(bench.commands())

    def test_stop_zeroes_the_motor_at_once(self, bench, running):
        assert bench.driver.stop()
        assert driving(bench, 0)

    def test_stop_gets_through_a_lossy_link(self, bench, running):
        fates = iter([lost, flipped(3), repeated])
        running.requests = lambda message: next(fates, lost)(message)
        assert bench.driver.stop()
        assert driving(bench, 0)

    def test_an_exception_leaves_the_motor_at_zero(self, bench, running):
        with pytest.raises(KeyboardInterrupt), bench.driver:
            raise KeyboardInterrupt
        assert driving(bench, 0)

    def test_closing_twice_is_harmless_and_final(self, bench, running):
        bench.driver.close()
        bench.driver.close()
        assert not bench.driver.stop()
        with pytest.raises(LinkError, match="closed"):
            bench.driver.arm()

    def test_the_watchdog_stops_the_motor_within_100_ms_and_latches(self, bench, running):
        bench.sleep(0.085)
        assert driving(bench, GOOD)
        bench.sleep(0.015 - DT / 2)
        assert driving(bench, 0)
        with pytest.raises(DeviceStopped, match="watchdog") as stopped:
            tick(bench, BAD)
        assert stopped.value.state is State.TIMED_OUT
        assert driving(bench, 0)
        bench.driver.arm()
        assert_carries_on(bench)

    def test_a_frozen_host_loses_only_its_stale_command(self, bench, running):
        bench.sleep(0.07)
        assert not tick(bench, BAD).applied
        assert_carries_on(bench)
        assert bench.driver.faults == Faults(stale=1)

    def test_lost_requests_are_ridden_through(self, bench, running):
        running.requests = lost
        assert ticks(bench, BAD, 3) == [None] * 3
        assert driving(bench, GOOD)
        running.mend()
        assert_carries_on(bench)
        assert bench.driver.faults == Faults(lost=3)

    def test_lost_replies_are_ridden_through(self, bench, running):
        running.replies = lost
        assert tick(bench, GOOD) is None
        running.mend()
        assert_carries_on(bench)
        assert bench.driver.faults == Faults(lost=1)

    def test_a_corrupt_request_never_reaches_the_motor(self, bench, running):
        for fault in [*map(flipped, range(8)), cut]:
            running.requests = fault
            assert tick(bench, BAD) is None
            running.mend()
            assert tick(bench, GOOD).applied
        assert all(got == 0 or abs(got - GOOD) < PWM_STEP for got in bench.commands())
        assert bench.driver.faults == Faults(lost=9)

    def test_a_corrupt_reply_never_becomes_a_reading(self, bench, running):
        for fault in [*map(flipped, range(15)), cut]:
            running.replies = fault
            assert tick(bench, GOOD) is None
            running.mend()
            assert tick(bench, GOOD).applied
        assert bench.driver.faults == Faults(lost=16, corrupt=16)

    def test_repeated_replies_give_one_reading_each(self, bench, running):
        running.replies = repeated
        times = [reading.time for reading in ticks(bench, GOOD, 4)]
        assert times == sorted(set(times))
        assert bench.driver.faults == Faults(late=3)

    def test_a_repeated_command_does_not_come_back(self, bench, running):
        copies = []
        running.requests = lambda message: copies.append(message) or [message]
        tick(bench, GOOD)
        running.mend()
        tick(bench, NEXT)
        running.send(copies[0])
        bench.sleep(DT)
        assert driving(bench, NEXT)
        assert_carries_on(bench)
        assert bench.driver.faults == Faults(late=1)

    def test_an_overtaken_command_is_refused(self, bench, running):
        running.requests = queue = Queue()
        tick(bench, BAD)
        running.mend()
        tick(bench, GOOD)
        running.send(queue.held[0])
        bench.sleep(DT)
        assert_carries_on(bench)

    def test_a_late_reply_is_not_taken_for_the_next(self, bench, running):
        running.replies = queue = Queue()
        assert tick(bench, GOOD) is None
        running.mend()
        running.arriving.extend(queue.held)
        first, second = ticks(bench, GOOD, 2)
        assert second.time - first.time < 1.2 * DT
        assert bench.driver.faults == Faults(lost=1, late=1)

    def test_commands_queued_in_a_brief_outage_are_refused(self, bench, running):
        running.requests = queue = Queue()
        ticks(bench, BAD, 8)
        running.mend()
        for message in queue.held:
            running.send(message)
            bench.sleep(0.002)
        assert_carries_on(bench)
        assert bench.driver.faults.lost >= 8
        assert bench.driver.faults.late == 8

    def test_commands_queued_in_a_long_outage_do_not_restart_the_motor(self, bench, running):
        running.requests = queue = Queue()
        with pytest.raises(LinkError, match="no answer"):
            ticks(bench, BAD, 50)
        running.mend()
        for message in queue.held:
            running.send(message)
            bench.sleep(0.002)
        assert driving(bench, 0)
        bench.driver.arm()
        assert_carries_on(bench)

    def test_a_whole_run_replayed_later_does_not_move_the_motor(self, bench):
        bench.driver.channel = faulty = FaultyChannel(bench.driver.channel)
        copies = []
        faulty.requests = lambda message: copies.append(message) or [message]
        bench.driver.arm()
        ticks(bench, GOOD, 2)
        faulty.mend()
        bench.sleep(0.11)
        seen = len(bench.commands())
        for message in copies:
            faulty.send(message)
            bench.sleep(0.002)
        assert not any(bench.commands()[seen:])

    def test_a_host_that_hears_nothing_cannot_keep_the_motor_running(self, bench, running):
        running.replies = lost
        ticks(bench, GOOD, 27)
        assert driving(bench, 0)

    def test_a_host_of_another_version_cannot_arm(self, bench):
        def from_version_2(message):
            request = decode_request(message)
            value = request.value + 256 * (request.kind == Kind.ARM)
            return [encode_request(request._replace(value=value))]

        bench.driver.channel = faulty = FaultyChannel(bench.driver.channel)
        faulty.requests = from_version_2
        with pytest.raises(LinkError, match="could not be armed"):
            bench.driver.arm()

    def test_the_clock_and_the_counter_may_wrap(self, bench):
        now = bench.driver.probe(DT)
        bench.driver.channel = faulty = FaultyChannel(bench.driver.channel)
        # Both pass their ends in the middle of the run.
        faulty.shift_counters(stamps=2**22 - round(now.time / 1024e-6) - 40, counts=2**31 - now.count - 20)
        bench.driver.connect()
        readings = [bench.driver.arm(), *ticks(bench, 1.0, 30)]
        assert readings[0].time < 2**32 / 1e6 < readings[-1].time < readings[0].time + 0.2
        assert readings[0].count < 2**31 < readings[-1].count < readings[0].count + 5000
        assert bench.driver.faults == Faults()

    def test_a_reset_ends_the_run_with_the_motor_off(self, bench, running):
        bench.reset()
        with pytest.raises(LinkError, match=r"reset|gone"):
            ticks(bench, BAD, 30)
        assert driving(bench, 0)
        assert not reached_motor(bench, BAD)

    def test_a_pulled_cable_ends_the_run_and_the_motor_stops(self, bench, running):
        bench.unplug()
        bench.sleep(0.1)
        assert driving(bench, 0)
        with pytest.raises(LinkError):
            ticks(bench, BAD, 50)
        assert not bench.driver.stop()
        bench.driver.close()


class StreamContract(LinkContract):
    @pytest.fixture
    def wire(self, bench):
        bench.driver.channel.stream = faulty = FaultyStream(bench.driver.channel.stream)
        return faulty

    def test_frames_may_come_a_byte_at_a_time(self, bench, wire):
        wire.split = True
        bench.driver.arm()
        assert_carries_on(bench)
        assert bench.driver.faults == Faults()

    def test_a_reply_split_across_ticks_is_counted_late(self, bench, wire):
        bench.driver.arm()
        wire.allowance = 9
        assert tick(bench, GOOD) is None
        wire.allowance = math.inf
        assert_carries_on(bench)
        assert bench.driver.faults == Faults(lost=1, late=1)

    def test_boot_junk_does_not_hinder_the_greeting(self, bench, wire):
        wire.junk = BOOT_JUNK
        bench.driver.connect()
        bench.driver.arm()
        assert_carries_on(bench)

    def test_junk_from_the_device_is_counted_and_costs_no_reading(self, bench, wire):
        bench.driver.arm()
        wire.junk = BOOT_JUNK
        assert tick(bench, GOOD).applied
        assert bench.driver.faults == Faults(corrupt=3)

    def test_junk_to_the_device_costs_no_command(self, bench, wire):
        bench.driver.arm()
        wire.write(BOOT_JUNK)
        bench.sleep(0.015)
        assert tick(bench, GOOD).applied
        assert all(got == 0 or abs(got - GOOD) < PWM_STEP for got in bench.commands())
