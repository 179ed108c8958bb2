"""Each treatment term as the call writes it, and its exposure mapping in plain arrays."""

import numpy as np
from scipy import sparse

from worlds.potential.population import RADIUS

#: The term's function, and its arguments after the treatment.
CALLS = {
    "peers": ("peers", ""),
    "first peer": ("peers", ', rule="ordered", order=age, k=1'),
    "ordered": ("peers", ', rule="ordered", order=age'),
    "stratified": ("peers", ', rule="stratified", by=male'),
    "pooled": ("pooled", ", S>0"),
    "majority": ("pooled", ", P>0.5"),
    "saturation": ("saturation", ", level"),
    "lim": ("lim", ""),
    "lim interact": ("lim", ", interact=True"),
    "lim count": ("lim", ', denominator="none"'),
    "lim by": ("lim", ", by=male"),
    "lim weight": ("lim", ", weight=pop"),
    "lim rings": ("lim", f', denominator="none", rings=[{RADIUS / 2}, {RADIUS}]'),
}


def term_text(settings):
    """`D` is the treatment or the offer that was assigned, and `took` is take-up."""
    function, arguments = CALLS[settings.term]
    treatment = "D" if settings.take_up == "full" else "took"
    text = treatment + arguments
    if function == "pooled":
        text = f"{arguments.removeprefix(', ')}, treatment={treatment}"
    if settings.arms > 1:
        text += ", control=0"
    if settings.take_up != "full":
        text += ", instrument=D"
    return f"{function}({text})"


class Mapping:
    """What a term makes of the peers' treatments.

    A tally is a weighted count of the peers of one kind in one arm. The tallies are the regressors
    of `lim`, and the other terms form their levels from them.
    """

    def __init__(self, settings, rows, ties, inner, saturations):
        self.term, self.ties, self.saturations = settings.term, ties, saturations
        self.degree = np.ravel(ties.sum(axis=1)).astype(int)
        kinds = self._kinds(rows, inner)
        #: Each tally's name, matrix and arm, which is None for any arm but the control.
        self.tallies = [(name, matrix, None) for name, matrix in kinds.items()]
        if settings.arms > 1 and (settings.has_slopes or self.term == "peers"):
            self.tallies = [(f"({arm})", kinds[""], arm) for arm in (1, 2)]

        #: Each row's size as a coefficient's name has it, if the sizes are fitted separately.
        self.sizes = np.full(len(rows), "", dtype=object)
        if settings.separate:
            counted = kinds if self.term == "stratified" else {"": ties}
            counts = np.column_stack([each.sum(axis=1) for each in counted.values()]).astype(int)
            self.sizes[:] = [
                ",".join(map("n{}={}".format, counted, row)) for row in counts.tolist()
            ]
        elif self.term == "saturation" and settings.eligible:
            self.sizes[:] = [f"poor={poor}" for poor in rows["poor"]]

    def _kinds(self, rows, inner):
        def of_peers(values):
            return self.ties @ sparse.diags_array(np.asarray(values, float))

        def as_shares(matrix):
            return sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-9)) @ matrix

        by_sex = {f"(male={male})": of_peers(rows["male"] == male) for male in (0, 1)}
        if self.term == "stratified":
            return by_sex
        if self.term == "lim by":
            return {name: as_shares(matrix) for name, matrix in by_sex.items()}
        if self.term == "lim weight":
            return {"": as_shares(of_peers(rows["pop"]))}
        if self.term == "lim rings":
            return {f"(<={RADIUS / 2})": inner, f"({RADIUS / 2}-{RADIUS})": self.ties - inner}
        if self.term in ("lim", "lim interact", "saturation"):
            return {"": as_shares(self.ties)}
        if self.term in ("first peer", "ordered"):
            youngest = of_peers(100 - rows["age"]).argmax(axis=1)
            places = np.arange(len(rows)), np.ravel(youngest)
            first = sparse.csr_array((np.ones(len(rows)), places), self.ties.shape)
            return {"1": first, "2": self.ties - first} if self.term == "ordered" else {"1": first}
        return {"": self.ties}

    def count(self, arms, seats=None):
        """The tallies under some assignments."""
        found = []
        for _, matrix, arm in self.tallies:
            marked = 1.0 * (arms > 0 if arm is None else arms == arm)
            if seats is None:
                found.append(matrix @ marked)
                continue
            by_seat = np.empty_like(marked)
            np.put_along_axis(by_seat, seats, marked, 0)
            found.append(np.take_along_axis(matrix @ by_seat, seats, 0))
        return found

    def level(self, assignments):
        """A code for each unit's exposure, which is zero for the reference."""
        if self.term == "saturation":
            return assignments.saturations
        tallies = self.count(assignments.arms, assignments.seats)
        if self.term == "pooled":
            return 1 * (tallies[0] > 0)
        if self.term == "majority":
            return 1 * (tallies[0] > self.degree[:, None] / 2)
        return sum(4**k * tally for k, tally in enumerate(tallies)).astype(int)

    def labels(self):
        """Each level's label in the name of a coefficient, in the order of the codes."""
        if self.term == "saturation":
            return [f"level={level:g}" for level in self.saturations]
        if self.term in ("pooled", "majority"):
            return ["S=0", "S>0"] if self.term == "pooled" else ["S in no bin", "P>0.5"]
        names = [name for name, _, _ in self.tallies]
        counts = [[code // 4**k % 4 for k in range(len(names))] for code in range(4 ** len(names))]
        if self.term in ("first peer", "ordered"):
            return ["peers=" + "".join(map(str, each)) for each in counts]
        return [",".join(map("S{}={}".format, names, each)) for each in counts]

    def slopes(self):
        """The names of the regressors of `lim`."""
        stem = "peer_count" if self.term in ("lim count", "lim rings") else "peer_share"
        return [stem + name for name, _, _ in self.tallies]
