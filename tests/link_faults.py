"""Faults to put between a driver and its link, whatever that link is."""

import math
from collections import deque

from servolab.link.protocol import decode_reply, decode_request, encode_reply, encode_request


def passed(message):
    return [message]


def lost(message):
    return []


def repeated(message):
    return [message, message]


def flipped(byte, bit=0x40):
    return lambda message: [message[:byte] + bytes([message[byte] ^ bit]) + message[byte + 1 :]]


def cut(message):
    return [message[:-1]]


class Queue:
    """A fault that keeps every message, for release later."""

    def __init__(self):
        self.held = []

    def __call__(self, message):
        self.held.append(message)
        return []


class FaultyChannel:
    """``requests`` and ``replies`` each turn one message into the list of those that get through."""

    def __init__(self, channel):
        self.sound = channel
        self.arriving = deque()
        self.mend()

    @property
    def trouble(self):
        return self.sound.trouble

    def mend(self):
        self.requests = self.replies = passed

    def send(self, message):
        for sent in self.requests(message):
            self.sound.send(sent)

    def receive(self, timeout):
        while not self.arriving:
            if (message := self.sound.receive(timeout)) is None:
                return None
            self.arriving.extend(self.replies(message))
        return self.arriving.popleft()

    def close(self):
        self.sound.close()

    def shift_counters(self, stamps, counts):
        """Make the device seem ``stamps`` × 1024 µs older, and its encoder ``counts`` further on."""

        def request(message):
            sent = decode_request(message)
            return [encode_request(sent._replace(stamp=(sent.stamp - stamps) % 2**16))]

        def reply(message):
            got = decode_reply(message)
            microseconds, counter = (got.microseconds + stamps * 1024) % 2**32, (got.counter + counts) % 2**32
            return [encode_reply(got._replace(microseconds=microseconds, counter=counter))]

        self.requests, self.replies = request, reply


class FaultyStream:
    """``junk`` is read next, ``split`` moves single bytes, and reading stalls after ``allowance`` bytes."""

    def __init__(self, stream):
        self.sound, self.junk, self.split, self.allowance = stream, b"", False, math.inf
        self._unread = b""

    def write(self, data):
        for piece in [bytes([byte]) for byte in data] if self.split else [data]:
            self.sound.write(piece)

    def read(self, timeout):
        self._unread, self.junk = self._unread + self.junk, b""
        self._unread = self._unread or self.sound.read(timeout)
        size = min(1 if self.split else len(self._unread), self.allowance)
        data, self._unread = self._unread[:size], self._unread[size:]
        self.allowance -= len(data)
        return data

    def close(self):
        self.sound.close()
