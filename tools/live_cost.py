"""What the live page costs: how much it slows a busy receiver, or with --memory whether anything grows.

The speed is raced in turns, by the processor time of the whole process, so the page's threads count in full even where
another core would take them. A program that fetches every frame stands in for the browser. --memory needs Chromium.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import time
from contextlib import suppress
from pathlib import Path

import aiohttp
import numpy as np

from sdr_link import Receiver, load_profile, modulate
from sdr_link.channel import Channel
from sdr_link.report.landscapes import draw_landscape
from sdr_link.transfer.destinations import Memory
from sdr_link.transfer.fragments import Fragments
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.messages import Message, pack
from sdr_link.workflows.live.page import LivePage
from sdr_link.workflows.warm_up import load_kernels

PROFILE, RATE, BLOCK_SAMPLES = load_profile("default"), 25e6, 1 << 18
SETTLING_S, RACE_S = 1, 3
LEAST_FRAMES_PER_S = 3


def picture_stream(esn0_db=20):
    """A picture that never becomes whole, so that the page has to draw it again and again."""
    rng, room_bytes = np.random.default_rng(1), PROFILE.max_payload_bytes
    payloads = list(Fragments(pack(Message("picture", draw_landscape(1)), room_bytes), room_bytes, 0))[:-1]
    channel = Channel(esn0_db=esn0_db, delay_samples=3000.4, cfo_hz=48e3, clock_ppm=20, gain_db=-6)
    bursts = (modulate(payload, PROFILE, sample_rate=RATE) for payload in 2 * payloads)
    return np.concatenate(
        [channel.apply(b, sample_rate=RATE, symbol_rate=PROFILE.symbol_rate, seed=rng) for b in bursts]
    )


def _view(url, frames):
    async def view():
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{url}news") as socket:
            await socket.send_json({})
            async for message in socket:
                frames.value += "frame" in message.json()
                await socket.send_json({})

    with suppress(ConnectionError):
        asyncio.run(view())


def live_racer(stream, *, is_watched):
    """Return what runs one race, and gives samples a second of processor time."""
    blocks = np.array_split(stream, len(stream) // BLOCK_SAMPLES)
    load_kernels()
    spawn = multiprocessing.get_context("spawn")

    def race():
        receiver, inbox, frames = Receiver(PROFILE, sample_rate=RATE), Inbox(Memory()), spawn.Value("i", 0)

        def receive(seconds):
            count, start_s, stop_at_s = 0, time.process_time(), time.monotonic() + seconds
            while time.monotonic() < stop_at_s:
                for block in map(np.copy, blocks):  # as a radio gives new arrays
                    page.add_samples(block)
                    for reception in receiver.feed_receptions(block):
                        page.add_reception(reception, inbox.deliver(reception, PROFILE))
                count += len(stream)
            return count / (time.process_time() - start_s)

        with LivePage(0 if is_watched else None) as page:
            page.watch(receiver, "A race")
            if is_watched:
                spawn.Process(target=_view, args=(page.url, frames), daemon=True).start()
            for _ in range(600):
                if frames.value or not is_watched:
                    break
                time.sleep(0.1)
            receive(SETTLING_S)
            before = frames.value
            samples_per_s = receive(RACE_S)
            if is_watched and frames.value - before < LEAST_FRAMES_PER_S * RACE_S:
                raise SystemExit("The page got too few frames, so this time means nothing.")
        return samples_per_s

    return race


def print_speeds(rounds):
    print("| Stream | No page | A page open | Slower by |\n| --- | --- | --- | --- |")
    for title, esn0_db in (("Busy, a picture at 20 dB", 20), ("Busy, every packet failing at 4 dB", 4)):
        stream = picture_stream(esn0_db)
        racers = [live_racer(stream, is_watched=is_watched) for is_watched in (False, True)]
        runs = np.array([[race() for race in racers] for _ in range(rounds)])
        alone = np.median(runs[:, 0])
        watched = alone * np.median(runs[:, 1] / runs[:, 0])  # a computer's speed drifts, but little within a pair
        print(
            f"| {title} | {alone / 1e6:.1f} MS/s | {watched / 1e6:.1f} MS/s | {1 - watched / alone:.1%} |", flush=True
        )


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def print_memory(minutes):
    """Run the demo, and go through its faults in turn, ten seconds of each."""
    from browser import chromium, serving

    with serving("demo", "--live", 0) as (process, url), chromium() as browser:
        page = browser.new_page()
        page.goto(url)
        tab, whole = page.context.new_cdp_session(page), browser.new_browser_cdp_session()
        page.wait_for_selector("#presets button", timeout=300_000)
        presets = itertools.cycle(page.locator("#presets button").all())
        print("| Minute | Command, MB | Page's process, MB | Its heap, MB | Its nodes |\n|" + " --- |" * 5)
        for minute in range(1, minutes + 1):
            for _ in range(6):
                next(presets).click()
                page.wait_for_timeout(10_000)
            tab.send("HeapProfiler.collectGarbage")
            heap_mb = tab.send("Runtime.getHeapUsage")["usedSize"] / 2**20
            nodes = tab.send("Memory.getDOMCounters")["nodes"]
            processes = whole.send("SystemInfo.getProcessInfo")["processInfo"]
            page_mb = max(resident_mb(each["id"]) for each in processes if each["type"] == "renderer")
            print(
                f"| {minute} | {resident_mb(process.pid):.0f} | {page_mb:.0f} | {heap_mb:.1f} | {nodes} |", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", type=int, metavar="MINUTES", help="watch the demo's memory for this long")
    parser.add_argument("--rounds", type=int, default=9, help="of the race")
    arguments = parser.parse_args()
    if arguments.memory:
        print_memory(arguments.memory)
    else:
        print_speeds(arguments.rounds)


if __name__ == "__main__":
    main()
