"""Let time pass, and report what the output times on the way must see."""

from spnbn.engine.kernel.formulas import evaluate
from spnbn.engine.kernel.likelihood import note_survival
from spnbn.engine.kernel.observers import catch_up_integrals
from spnbn.engine.kernel.primitives import rarely
from spnbn.engine.kernel.records import compiled, inlined
from spnbn.engine.kernel.tally import add
from spnbn.engine.layout import Sim


@compiled
def report_outputs(sim: Sim, stop: int) -> None:
    """Evaluate the measures that move with time, and the probes, at each output before `stop`."""
    for output in range(sim.output, stop):
        time = max(sim.times[output], sim.now)
        if len(sim.reports):
            catch_up_integrals(sim, sim.observers, time)
        for report in sim.reports:
            value = evaluate(report.formula, time, 0.0)
            if value != 0:
                add(sim.cells[report.cells + output], value)
        if len(sim.probes):
            row = (sim.run - sim.first_run) * len(sim.probes)
            for probe in range(sim.probe_starts[output], sim.probe_starts[output + 1]):
                sim.traces[row + probe] = evaluate(sim.finals[sim.probes[probe]], time, 0.0)


@inlined
def advance(sim: Sim, time: float) -> None:
    """Let time pass, and with it any output times."""
    if rarely(sim.is_biased):
        note_survival(sim, time)
    if sim.cutoffs[sim.output] < time:
        output = sim.guide[int(min(time * sim.guide_scale, len(sim.guide) - 1))]
        while rarely(sim.cutoffs[output] < time):
            output += 1
        while rarely(sim.cutoffs[output - 1] >= time):
            output -= 1
        if rarely(sim.reporting):
            report_outputs(sim, output)
        sim.output, sim.epoch = output, sim.epoch + 1
    sim.now, sim.watch_time, sim.now_error = time, time, 0.0
