"""Play a charger's downloaded messages to a new server: `python -m serving.replay messages.jsonl`."""

import json
import sys
from collections import defaultdict, deque
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from evagg.serve.demo.charge_point import SimulatedChargePoint
from evagg.serve.protocol.connection import CALL, RESULT, Frame
from serving.rig import serve


class Recorded(SimulatedChargePoint):
    """It answers each kind of call as it did, in turn, and then as it did last."""

    async def answer(self, action, call):
        if answers := self.answers[action]:
            return answers.popleft() if len(answers) > 1 else answers[0]
        return await super().answer(action, call)

    def written(self, call):
        """The text as it was, broken or not, under the id that the answer is awaited by."""
        return self.text.replace(json.dumps(Frame.of(self.text).id), json.dumps(call[1]), 1)


def replay(text, **options):
    """The status and the sessions' CSV that those messages lead to."""
    head, *messages = map(json.loads, text.splitlines())
    frames = [(each, Frame.of(each["text"])) for each in messages]
    asked = {frame.id: frame.action for each, frame in frames if each["sender"] == "server" and frame.kind == CALL}
    told = {frame.id: frame.payload for each, frame in frames if each["sender"] == "server" and frame.kind == RESULT}
    outcome = []

    async def scene(rig):
        ratings = {name: head[name] for name in ("max_kw", "phases", "sockets")}
        password = (await rig.post("/api/chargers", id="recorded", **ratings))["password"]
        rig.posts.append(post := Recorded("recorded", head["ocpp"], rig.clock.now, head["sockets"]))
        post.answers = defaultdict(deque)
        for each, frame in frames:
            if each["sender"] == "charger" and frame.kind != CALL and frame.id in asked:
                post.answers[asked[frame.id]].append(frame.payload or {})
        await post.connect(rig.url, password, boots=False)
        for each, frame in frames:
            if each["sender"] == "charger" and frame.kind == CALL:
                rig.clock.moment, post.text = each["at"], each["text"]
                if isinstance(number := (told.get(frame.id) or {}).get("transactionId"), int):
                    _number_the_next_session(rig.server.state.store, number)
                await post.call(frame.action, {})
                await rig.settle()
        outcome.extend([await rig.status(), (await rig.http("GET", "/api/sessions.csv"))[1]])

    serve(scene, messages[0]["at"], **{"timezone": head["timezone"], **options})
    return outcome


def _number_the_next_session(store, number):
    """So that the recorded messages name the transaction that they named then."""
    store.write("DELETE FROM sqlite_sequence WHERE name = 'sessions'")
    store.write("INSERT INTO sqlite_sequence VALUES ('sessions', ?)", number - 1)


if __name__ == "__main__":
    log = Path(sys.argv[1]).read_text()
    with TemporaryDirectory() as folder, chdir(folder):
        status, sessions = replay(log)
    print(json.dumps(status, indent=2), sessions, sep="\n")
