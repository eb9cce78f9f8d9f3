"""A simulated charge point with habits that the owners of real ones have reported."""

import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

from evagg.serve.demo.charge_point import SimulatedChargePoint, iso
from serving.apart import ZONE

TX, DEFAULT = "TxProfile", "TxDefaultProfile"
TAKES = {
    "takes no default": lambda post, connector, profile: profile["chargingProfilePurpose"] != DEFAULT,
    "takes only a car's": lambda post, connector, profile: profile["chargingProfilePurpose"] == TX,
    "takes only a default": lambda post, connector, profile: profile["chargingProfilePurpose"] == DEFAULT,
    "takes only a cap": lambda post, connector, profile: "Max" in profile["chargingProfilePurpose"],
    "takes none for socket 0": lambda post, connector, profile: connector > 0,
    "takes only relative ones": lambda post, connector, profile: profile["chargingProfileKind"] == "Relative",
    "takes only level 0": lambda post, connector, profile: profile["stackLevel"] == 0,
    "takes no decimals": lambda post, connector, profile: not re.search(r"'limit': \d+\.", str(profile)),
    "has one place": lambda post, connector, profile: len({*post.profiles, _id(profile)}) <= 1,
    "has two places": lambda post, connector, profile: len({*post.profiles, _id(profile)}) <= 2,
}
IGNORES = {"ignores a car's profile": [TX], "obeys only a cap": [TX, DEFAULT]}
METERS = [
    "repeats the first value",
    "samples from zero",
    "adds its lifetime total",
    "drops to zero",
    "samples kWh as Wh",
    "samples no power",
    "calls watts kW",
    "leaps once",
]
BROKEN_METERS = ["stops at zero", "is reset", "stands still"]
WIRE = [
    "writes local time",
    "writes UTC without Z",
    "thinks it is 1970",
    "stops with id -1",
    "leaves a comma",
    "says Available in between",
    "says all twice",
    "shouts its cards",
]
FREE = "opens no transaction"


def _id(profile):
    return profile.get("chargingProfileId", profile.get("id"))


class Habitual(SimulatedChargePoint):
    habits = ()

    @classmethod
    def having(cls, *habits):
        return type("Habitual", (cls,), {"habits": habits})

    def _install(self, call):
        connector, profile = call.get("connectorId", call.get("evseId")), call.get("csChargingProfiles")
        profile = profile or call["chargingProfile"]
        if not all(TAKES[each](self, connector, profile) for each in self.habits if each in TAKES):
            return False
        ignored = [purpose for each in self.habits for purpose in IGNORES.get(each, ())]
        ignored += [TX, DEFAULT] * (FREE in self.habits)
        return profile["chargingProfilePurpose"] in ignored or super()._install(call)

    def written(self, call):
        text = json.dumps(call)
        if "writes local time" in self.habits:
            local = lambda found: f"{datetime.fromisoformat(found[0]).astimezone(ZoneInfo(ZONE)):%FT%T}"  # noqa: E731
            text = re.sub(r"\d{4}-[-\d]+T[:\d]+Z", local, text)
        elif "writes UTC without Z" in self.habits:
            text = re.sub(r"(:\d\d)Z", r"\1", text)
        elif "thinks it is 1970" in self.habits:
            text = re.sub(r"\d{4}-\d\d-\d\dT", "1970-01-01T", text)
        if "stops with id -1" in self.habits and call[2] == "StopTransaction":
            text = re.sub(r'"transactionId": \d+', '"transactionId": -1', text)
        return text.replace("}]}]", "},]}]") if "leaves a comma" in self.habits else text

    async def call(self, action, payload):
        if "says all twice" in self.habits and action != "BootNotification":
            await super().call(action, payload)
        if FREE in self.habits:
            payload.pop("transactionId", None)
        return await super().call(action, payload)

    def say(self, status, connector):
        if self.version == "1.6":
            payload = {"connectorId": connector, "errorCode": "NoError", "status": status}
        else:
            status = status if status == "Available" else "Occupied"
            payload = {"evseId": connector, "connectorId": 1, "connectorStatus": status}
        self.queue.append(("StatusNotification", {**payload, "timestamp": iso(self.now())}, self.visits[connector]))

    def _report(self, event, connector):
        visit, habits, minute = self.visits[connector], self.habits, (self.now() - self.visits[connector].started) // 60
        state = "Charging" if self.limit_kw(connector, self.now()) else "SuspendedEVSE"
        if event == "Updated" and "says Available in between" in habits and minute == 3:
            self.say("Available", connector)
            self.say(state, connector)
        if FREE in habits and event != "Updated":
            return self.say("Charging" if event == "Started" else "Available", connector)
        super()._report(event, connector)
        payload = self.queue[-1][1]
        self._distort(
            event, payload, round(1000 * self.register_kwh[connector]), round(1000 * visit.energy_kwh), minute
        )
        if "shouts its cards" in habits and event == "Started":
            owner, key = (payload, "idTag") if self.version == "1.6" else (payload["idToken"], "idToken")
            owner[key] = owner[key].upper()
        if self.version != "1.6":
            payload["transactionInfo"]["chargingState"] = state
        elif event == "Updated" and FREE not in habits and state != vars(visit).get("state"):
            self.say(state, connector)
            visit.state = state
        return None

    def _distort(self, event, payload, total_wh, own_wh, minute):
        habits, form, wh = self.habits, str if self.version == "1.6" else float, total_wh
        first_wh, is_sample = total_wh - own_wh, event == "Updated"
        if "adds its lifetime total" in habits:
            wh, first_wh = total_wh if is_sample and minute % 4 == 2 else own_wh, 0
        elif is_sample and "samples from zero" in habits:
            wh = own_wh
        elif (is_sample and "drops to zero" in habits and minute % 3 == 2) or (
            event == "Ended" and "stops at zero" in habits
        ):
            wh = 0
        elif is_sample and "samples kWh as Wh" in habits:
            wh = total_wh / 1000
        elif is_sample and "leaps once" in habits and minute == 4:
            wh += 400_000
        elif "is reset" in habits and minute > 5:
            wh = total_wh - vars(self).setdefault("reset_at_wh", total_wh)
        elif "stands still" in habits:
            wh = 1_000_000
        for key in {"meterStart", "meterStop"} & set(payload):
            payload[key] = wh
        for each in payload.get("meterValue", ()):
            register, power = values = each["sampledValue"]
            register["value"] = form(wh)
            if "samples no power" in habits:
                values.remove(power)
            if "calls watts kW" in habits:
                power |= {"unit": "kW"} if self.version == "1.6" else {"unitOfMeasure": {"unit": "kW"}}
            if "repeats the first value" in habits:
                values.append({"value": form(first_wh), "context": "Transaction.Begin"})
