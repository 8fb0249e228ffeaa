"""The contract through TCP and the proxy, down to each board."""

import pytest
from card_models import IMAGE, ComediModel, RtDacModel, sample_settings
from link_contract import StreamContract
from proxy_bench import ProxyBench

from servolab.link.boards.comedi import open_comedi
from servolab.link.boards.rtdac import RtDacSettings, open_rtdac


class TestProxy(StreamContract):
    @pytest.fixture(params=["simulator", "rtdac", "comedi"])
    def bench(self, request, monkeypatch):
        def rtdac(motor):
            monkeypatch.setattr(RtDacSettings, "open_registers", lambda _: RtDacModel(motor))
            return open_rtdac(sample_settings("rtdac", image_version=IMAGE), pwm_bits=12)

        def comedi(motor):
            monkeypatch.setattr("servolab.link.boards.libcomedi.load_comedi", lambda: ComediModel(motor))
            return open_comedi(sample_settings("comedi"))

        with ProxyBench({"rtdac": rtdac, "comedi": comedi}.get(request.param)) as bench:
            bench.connect()
            yield bench
