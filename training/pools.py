"""All the examples, sorted into pools that are drawn from at set rates."""

from collections import defaultdict

import numpy as np

from training import datasets, rules, shapes, split, synthetic
from training.batches import Pool
from training.examples import Example
from training.shapes import Heart, Shape

SHARES = {
    "ludb": 0.11,
    "qtdb": 0.04,
    "tele": 0.11,
    "cinc2014": 0.1,
    "mitdb": 0.12,
    "12 leads, sinus": 0.14,
    "12 leads, unusual": 0.06,
    "12 leads, af": 0.06,
    "12 leads, flutter": 0.025,
    "1 lead, sinus": 0.11,
    "1 lead, af": 0.15,
    "1 lead, other": 0.03,
    "synthetic": 0.3,
    "sped up": 0.06,
}
"""Among the pools that have enough leads for a strip."""
UNUSUAL_CODES = "PAC", "PVC", "BBB", "1AVB", "STACH", "IVCD"
N_SYNTHETIC, N_SPED_UP = 16_000, 2_000
SPEEDS = 1.5, 12.0
VENTRICULAR_PER_RECORD = 12
N_EXTREME, EXTREME_SHARE = 1_500, 0.05
SLOW_SPEEDS, ANIMAL_SPEEDS = (0.6, 0.85), (6.0, 14.0)

ByName = dict[str, list[Example]]


def first_round(real: ByName, random: np.random.Generator) -> list[Pool]:
    hearts, ectopic, plain = _material(real)
    composed = [synthetic.composed(random, hearts, ectopic) for _ in range(N_SYNTHETIC)]
    pools = real | {"synthetic": composed, "sped up": _played(plain, SPEEDS, N_SPED_UP, random)}
    print(", ".join(f"{name}: {len(each)}" for name, each in pools.items()))
    return [Pool(pools[name], share) for name, share in SHARES.items()]


def extremes(real: ByName, random: np.random.Generator) -> list[Pool]:
    """What the second round adds: long QT intervals, and small animals' rates with artefacts."""
    hearts, ectopic, plain = _material(real)
    long_qt = [synthetic.with_long_qt(random, hearts, ectopic) for _ in range(N_EXTREME)]
    slow = _played(plain, SLOW_SPEEDS, N_EXTREME, random)
    fast = [
        synthetic.jolted(random, each) for each in _played(plain, ANIMAL_SPEEDS, N_EXTREME, random)
    ]
    return [Pool(examples, EXTREME_SHARE) for examples in (long_qt, slow, fast)]


def _material(real: ByName) -> tuple[list[Heart], list[Shape], list[Example]]:
    """The real hearts, ventricular beats and plain records that synthetic examples are made of."""
    twelve = real["ludb"] + real["12 leads, sinus"] + real["12 leads, unusual"]
    hearts = [heart for example in twelve if (heart := shapes.real_heart(example))]
    ectopic = [
        shape
        for example in twelve + real["mitdb"]
        for shape in shapes.real_ventricular(example, VENTRICULAR_PER_RECORD)
    ]
    plain = [
        example
        for example in real["12 leads, sinus"] + real["12 leads, af"]
        if not len(example.unlabelled) and len(example.beats.times) > 5
    ]
    return hearts, ectopic, plain


def _played(plain: list[Example], limits, count: int, random: np.random.Generator) -> list[Example]:
    speeds = np.exp(random.uniform(*np.log(limits), count))
    return [synthetic.sped_up(plain[random.integers(len(plain))], speed) for speed in speeds]


def real_examples(validate: bool) -> ByName:
    pools = defaultdict(list)
    for dataset, reader in datasets.READERS.items():
        found = rules.read(dataset)
        for path in split.records(dataset, set_aside=False):
            if validate and split.is_for_validation(dataset, path):
                continue
            if dataset == "pwave" and (split.DATA / "mitdb" / f"{path.name}.hea").exists():
                continue
            example = reader(path, found.get(path.name))
            if example is not None and len(example.beats.times):
                pools[_pool_of(dataset, path.name, example)].append(example)
    return pools


def _pool_of(dataset: str, name: str, example: Example) -> str:
    if datasets.READERS[dataset] is not datasets.by_rhythm:
        return "mitdb" if dataset == "pwave" else dataset
    row = datasets.record_labels(dataset)[name]
    if dataset == "cinc2017":
        return f"1 lead, {row['rhythm']}"
    if row["rhythm"] in ("af", "flutter"):
        return f"12 leads, {row['rhythm']}"
    unusual = row["rhythm"] == "other" or any(code in row["codes"] for code in UNUSUAL_CODES)
    return "12 leads, unusual" if unusual else "12 leads, sinus"
