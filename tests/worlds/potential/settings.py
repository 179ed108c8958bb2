"""What kind of world a seed stands for. Each setting is drawn given those before it."""

from dataclasses import dataclass

from worlds.assignments import pick

SLOPES = ("lim", "lim interact", "lim count", "lim by", "lim weight", "lim rings")
IN_TWO_STAGES = ("saturations", "saturations by coins")
BY_CLUSTER = ("clusters", "coins by cluster")


@dataclass(frozen=True)
class Settings:
    peers: str
    term: str
    #: Under "undeclared", all units have one probability and the call has no `assignment=`.
    mechanism: str
    #: The sizes of the households, or the numbers of friends that a unit may name.
    sizes: tuple
    separate: bool
    arms: int
    eligible: bool
    #: Who takes up an offer, if the treatment is one.
    take_up: str
    panel: str
    #: The column that the term is interacted with, if any.
    moderator: str
    controls: str
    weights: bool
    subset: str
    adjust: bool
    #: Whether the outcome depends on more than the term can express, as within a bin of `pooled`.
    coarse: bool
    #: Whether the effects vary with the units' traits, or else only at random and by moderator.
    uneven: bool
    #: "real", or the null that holds: "none", "linear" or "symmetric" in the peers and the arms.
    spillover: str = "real"
    #: "continuous", "binary", "count", "heaped" or "censored".
    outcome: str = "continuous"
    #: What a missing outcome depends on: "none", "traits", "own" treatment or "exposure".
    attrition: str = "none"

    @property
    def has_slopes(self):
        return self.term in SLOPES

    @property
    def is_declared(self):
        return self.mechanism != "undeclared"


class _Incompatible(Exception):
    """A fixed setting cannot follow the ones that were drawn before it."""


def draw_settings(rng, fixed):
    """Random settings that agree with the `fixed` ones."""
    for _ in range(20_000):
        try:
            return Settings(**_attempt(rng, fixed) | fixed)
        except _Incompatible:
            continue
    raise ValueError(f"No world has {fixed}.")


def _attempt(rng, fixed):
    chosen = {}

    def choose(name, odds):
        possible = {value: float(odd) for value, odd in odds.items() if odd}
        if name in fixed and fixed[name] not in possible:
            raise _Incompatible
        chosen[name] = fixed[name] if name in fixed else pick(rng, possible)
        return chosen[name]

    peers = choose("peers", {"households": 5, "villages": 2, "network": 2, "map": 1, "sites": 1})
    term = choose("term", _terms(peers))
    mechanism = choose("mechanism", _mechanisms(peers, term))
    has_slopes, regrouped = term in SLOPES, mechanism == "random groups"

    sizes = choose("sizes", _sizes(peers, term, regrouped))
    can_separate = peers in ("households", "network") and len(sizes) > 1
    can_separate &= term in ("peers", "pooled", "lim", "lim interact")
    must_separate = term == "stratified" or (can_separate and term == "peers")
    separate = choose(
        "separate", {True: must_separate or can_separate, False: 4 * (not must_separate)}
    )

    is_plain = mechanism not in ("design", "supplied", "random groups")
    has_arms = term in ("pooled", "lim", "lim interact", "saturation")
    has_arms |= term == "peers" and peers == "households" and max(sizes) <= 3
    arms = choose("arms", {1: 4, 2: is_plain and has_arms})
    can_exclude = is_plain and mechanism != "undeclared" and not separate
    can_exclude &= has_slopes or term in ("pooled", "saturation")
    eligible = choose("eligible", {False: 3, True: can_exclude})

    can_offer = term in ("peers", "pooled", "saturation") and arms == 1
    can_offer &= not (eligible or regrouped or peers == "sites")
    # In a saturation, a peer's response to a unit's own offer would bias its effect on compliers.
    is_social = can_offer and term != "saturation"
    offers = {"full": 4, "compliers": 1.5 * can_offer, "group compliers": 0.5 * is_social}
    take_up = choose("take_up", offers | {"two-sided": 0.4 * is_social})

    has_waves = mechanism not in ("supplied", "random groups") and peers != "sites"
    can_stagger = is_plain and mechanism not in (*IN_TWO_STAGES, "undeclared", "shares")
    can_stagger &= arms == 1 and take_up == "full" and term != "saturation"
    panels = {"none": 7, "baseline": has_waves, "constant": has_waves and term != "saturation"}
    panel = choose("panel", panels | {"staggered": 1.5 * (has_waves and can_stagger)})

    can_interact = panel == "none" and take_up == "full" and not regrouped
    can_interact &= not (term == "peers" and arms > 1)
    choose("moderator", {"": 5, "male": can_interact, "x": 0.6 * can_interact})
    in_one_wave = panel == "none"
    choose("controls", {"": 3, " + x": in_one_wave, " | district": 2 * in_one_wave})
    choose("weights", {False: 3, True: 1})
    if eligible and term == "pooled":
        choose("subset", {"poor == 1": 2, "poor == 0": in_one_wave})
    else:
        choose("subset", {"": 6, "sampled == 1": 1})
    choose("adjust", {False: 8, True: mechanism != "undeclared" and not regrouped})
    choose("coarse", {False: 2, True: term == "pooled"})

    # Without a declaration, a fit that pools the sizes takes the effects as equal across them.
    has_one_size = peers == "households" and len(sizes) == 1 and term != "lim by"
    must_be_even = mechanism == "undeclared" and not (separate or has_one_size)
    must_be_even &= term != "saturation"
    choose("uneven", {True: 4 * (not must_be_even), False: 8 if has_slopes else 1})
    choose(
        "attrition",
        {"none": 4, "traits": 1, "own": "attrition" in fixed, "exposure": "attrition" in fixed},
    )
    return chosen


def _terms(peers):
    slopes = {"lim": 1, "lim interact": 1, "lim count": 0.5, "lim by": 0.4, "lim weight": 0.4}
    if peers == "households":
        cells = {"peers": 5, "pooled": 3, "majority": 0.7, "saturation": 1}
        return slopes | cells | {"first peer": 0.6, "ordered": 0.8, "stratified": 0.8}
    if peers == "villages":
        return slopes | {"saturation": 8}
    if peers == "network":
        return slopes | {"peers": 2, "pooled": 4, "majority": 0.7}
    return slopes | {"pooled": 5, "lim rings": 3}


def _mechanisms(peers, term):
    in_stages = {"saturations": 1.5, "saturations by coins": 1}
    if term == "saturation":
        return in_stages | {"undeclared": 0.4}
    if peers == "villages":
        return in_stages
    can_regroup = peers == "households" and term in ("peers", "pooled", "lim", "lim interact")
    return in_stages | {
        "undeclared": 1.5,
        "complete": 1,
        "strata": 2,
        "small strata": 0.7,
        "shares": 1,
        "coins": 2,
        "clusters": 1.2,
        "coins by cluster": 0.7,
        "supplied": 0.6 * (peers != "sites"),
        "design": 1.2 * (peers == "households"),
        "random groups": 1.2 * can_regroup,
    }


def _sizes(peers, term, regrouped):
    if peers == "network":
        return {(1, 2): 1, (1, 2, 3): 1, (1, 2, 3, 4): term != "peers"}
    if peers != "households":
        return {(): 1}
    if term == "ordered":
        return {(3,): 1}
    mixed = not regrouped
    large = mixed and term != "stratified"
    return {(2,): 1, (3,): 1.5, (2, 3): mixed, (2, 3, 4): large, (2, 4): large}
