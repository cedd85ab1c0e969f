"""A loop on a scripted device, which does exactly what a test tells it to."""

from bumpless.common.tags import Content, Reading, TagInfo, TagType
from bumpless.control import Activity, Controller, ControllerSettings, InputError
from bumpless.loop import Loop, State
from tests.support.configs import loop_config

TYPES = {Content.NUMBER: TagType.Double, Content.FLAG: TagType.Boolean, Content.COUNTER: TagType.UInt16}


def short(node):
    return node.identifier.partition(".")[2]


class Rig:
    """By default it grants when asked, and applies the command at once."""

    def __init__(self, config=None, types=None, loop=None, server="", **keys):
        self.loop = loop or Loop("TIC101", config or loop_config(**keys))
        self.values = {"PV": 50.0, "Out": 40.0, "Granted": self.loop.config.handshake is None, "Request": False}
        self.problems, self.refusing, self.types = {}, set(), types or {}
        self.forced = set()
        self.willing, self.apply = True, lambda command: command
        self.bind(server)

    def bind(self, server="", clock_s=0.0, **infos):
        self.loop.bind(
            {
                use.node: infos.get(short(use.node))
                or TagInfo("", self.types.get(short(use.node), TYPES[use.content]), use.size, True, True, 0)
                for use in self.loop.uses
            },
            server,
            clock_s,
        )

    def cycle(self, periods=1):
        """Run one cycle, and return what was written."""
        readings = [
            Reading(self.values.get(name, 0), self.problems.get(name, ""), forced=name in self.forced)
            for name in map(short, self.loop.reads)
        ]
        writes = self.loop.cycle(readings, periods * self.loop.config.period_s)
        refusals = {node: "refused a write" for node, _ in writes if short(node) in self.refusing}
        if refusals or self.loop.signals.awaits_answer:  # as the service does
            self.loop.confirm(refusals)
        written = {short(node): value for node, value in writes}
        self.values |= {name: value for name, value in written.items() if name not in self.refusing}
        if self.loop.config.handshake:
            self.values["Granted"] = self.willing and self.values["Request"]
        if self.values["Granted"] and "RemoteOut" in self.values:
            self.values["Out"] = self.apply(self.values["RemoteOut"])
        return written

    def run(self, cycles):
        """Run several cycles, and return the commands."""
        return [self.cycle().get("RemoteOut") for _ in range(cycles)]

    def take_over(self):
        """Cycle until the loop has the output, and return what it wrote in that cycle."""
        for _ in range(10):
            written = self.cycle()
            if self.now.state is not State.WAITING:
                return written
        raise AssertionError(self.now.reason)

    @property
    def now(self):
        return self.loop.snapshot()


class Spy(Controller):
    """Records its samples, and asks for whatever a test has put in `demand`."""

    settings_type = ControllerSettings
    latest = None

    def __init__(self, settings, wiring):
        super().__init__(settings, wiring)
        self.calls, self.learned = [], 0
        self.demand = lambda sample: sample.applied
        type(self).latest = self

    def track(self, sample):
        self.calls.append(("track", sample))
        return sample.applied

    def step(self, sample):
        self.calls.append(("step", sample))
        self.learned += sample.learn
        return self.demand(sample)

    def diagnostics(self):
        return {"learned": self.learned}

    def save(self):
        return {"learned": self.learned}

    def restore(self, learned):
        self.learned = learned["learned"]


class Tester(Spy):
    """Also tests its process when it is asked to, and hands out whatever a test has put in `job`."""

    __test__ = False

    def __init__(self, settings, wiring):
        super().__init__(settings, wiring)
        self.doing, self.job, self.results = Activity(), None, []

    def activity(self):
        return self.doing

    def start_test(self):
        if self.doing.testing:
            raise InputError("A test is running.")
        self.doing = Activity(testing=True)

    def abort_test(self):
        self.doing = Activity()

    def take_job(self):
        return self.job

    def finish_job(self, result):
        self.results.append(result)


def spied(controller=Spy, **keys):
    """A loop that has taken over at 40, and has then raised its output by 1 in each of two cycles."""
    rig = Rig(controller=controller, **keys)
    rig.values["SP"] = 50.0
    controller.latest.demand = lambda sample: [sample.applied[0] + 1]
    rig.take_over()
    rig.run(2)
    return rig


def pushing(demand, **keys):
    """A loop whose controller always asks for `demand`."""
    rig = Rig(controller=Spy, **keys)
    Spy.latest.demand = lambda sample: [demand]
    return rig


def last_sample(controller=Spy):
    return controller.latest.calls[-1][1]


def broken(*arguments):
    raise RuntimeError("broken")
