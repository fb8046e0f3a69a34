"""Users' own protocols and filters, and the report's replay in a browser."""

import html
import json
import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gossipsense.agents import Agent, register_filter, register_protocol
from gossipsense.agents.protocols import PROTOCOLS
from gossipsense.core import InputError
from gossipsense.estimators.filters import FILTERS
from gossipsense.studies import load_result, run, sweep
from support import SHORT, Mixed, assert_same_results, command, sets, states

EXAMPLE = Path(__file__).parents[1] / "docs/my_methods.py"


@pytest.fixture(autouse=True)
def example():
    before = [(kinds, dict(kinds)) for kinds in (PROTOCOLS, FILTERS)]
    runpy.run_path(str(EXAMPLE))
    yield
    for kinds, built_in in before:
        kinds.clear()
        kinds.update(built_in)


@pytest.mark.parametrize("changes", [{"gossip.protocol": "blend"}, {"gossip.protocol": "blend", "filter.kind": "gate"}])
def test_the_example_runs_alike_on_every_engine(tmp_path, changes):
    changes = SHORT | changes | {"radio": {"loss": 0.1, "latency": 0.3}, "gossip.weight": 0.4}
    reference = run("outliers", changes, engine="simpy")
    assert reference.summary["filtered_mse"] < reference.summary["alone_filtered_mse"] / 2
    assert_same_results(reference, run("outliers", changes))
    done = command("run", "outliers", "--plugin", EXAMPLE, *sets(changes), "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_results(reference, load_result(tmp_path))


@pytest.mark.parametrize("protocol", ["m-gikf", "planned", "diffusion", "event-triggered", "covariance-intersection"])
def test_a_python_kalman_filter_gives_the_compiled_ones_estimates(protocol):
    changes = {"gossip": {"protocol": protocol, "rate": 12}}
    compiled, own = Mixed(10).run(changes), Mixed(10).run(changes | {"filter": {"kind": "gate", "sigmas": 1e9}})
    np.testing.assert_allclose(states(own), states(compiled), rtol=1e-8, atol=1e-8)


def test_a_python_protocol_is_swept_beside_the_built_in_ones_under_the_same_ledger():
    class Flood(Agent):
        every_link = True

        def begin(self):
            self.held = {self.index: self.reading}

        def speak(self, partner):
            return list(self.held.values())

        def listen(self, partner, message, age):
            self.held |= {int(row[0]): row for row in message.reshape(-1, len(self.reading))}

        def finish(self):
            self.update(list(self.held.values()))

    register_protocol("flood", Flood)
    table = sweep("ring", {"gossip.protocol": ["flood", "planned"]}, SHORT | {"gossip.rate": 200, "trials": 1}).sweep
    assert table["error_ratio"].tolist() == pytest.approx([1, 1]) and table["contacts_per_epoch"].tolist() == [200, 37]


def test_mistakes_in_own_code_are_explained():
    register_filter("flat", lambda mean, covariance, reading: (mean, np.diag(covariance)))
    with pytest.raises(InputError, match=r"covariance of shape \(4,\)"):
        run("ring", SHORT | {"filter.kind": "flat"})
    with pytest.raises(InputError, match="built in"):
        register_protocol("m-gikf", Agent)
    with pytest.raises(InputError, match="Did you mean 'weight'"):
        run("ring", {"gossip": {"protocol": "blend", "wieght": 1}})


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_replay_plays_and_scrubs_in_chromium(tmp_path):
    names = ["<img src=x onerror=document.title=1>", "</script>", *"abcdef"]
    result = run(
        "outliers", SHORT | {"sensors": {"names": names}, "radio.loss": 0.3, "faults.probability": 0.3}, out=tmp_path
    )
    script = """<script>
      const seen = {}, slider = document.getElementById("film-epoch"), play = document.getElementById("film-play");
      const count = (selector) => document.querySelectorAll(selector).length;
      slider.value = 17;
      slider.dispatchEvent(new Event("input"));
      Object.assign(seen, {contacts: count(".contact"), lost: count(".lost"), flagged: count(".flagged")});
      seen.names = [...document.querySelectorAll("#film text")].map((text) => text.textContent);
      play.click();
      setTimeout(() => play.click(), 1100);
      setTimeout(() => { document.title = JSON.stringify({...seen, epoch: Number(slider.value)}); }, 3000);
    </script></body>"""
    page = tmp_path / "driven.html"
    page.write_text((tmp_path / "report.html").read_text().replace("</body>", script))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --virtual-time-budget=5000 --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    words = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=90).stdout
    contacts, film = result.contacts.query("epoch == 17"), result.film.query("epoch == 17")
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1])) == {
        "contacts": len(contacts),
        "lost": (contacts["lost"] > 0).sum(),
        "flagged": (film["fault_probability"] > 0.5).sum(),
        "names": names,
        "epoch": 21,
    }
