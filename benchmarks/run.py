"""python benchmarks/run.py [WORD ...]: prints the tables of docs/speed.md.

Words select the parts (peers, and the keys of `PARTS`), or else the
jobs against peers whose names contain them.
"""

import os
import sys
import warnings

os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)

import calibration
import counterfactual
import default_fit
import defaults
import diagnostics
import many
import peers
import robust
import scale
import small_fits
import unbalanced

import defactor

PARTS = {
    "default": default_fit.default,
    "defaults": defaults.defaults,
    "counterfactual": counterfactual.counterfactual,
    "unbalanced": unbalanced.unbalanced,
    "small": small_fits.small,
    "calibration": calibration.calibration,
    "robust": robust.robust,
    "growth": scale.growth,
    "pipeline": scale.pipeline,
    "many": many.many,
    "diagnostics": diagnostics.diagnostics,
}


def compare(jobs):
    print("| job | defactor | peer | its time | ratio | target | answers differ by |")
    print("|---|---|---|---|---|---|---|")
    faults = 0
    for name, peer, target, tolerance, job in jobs:
        try:
            mine, theirs, gap = job()
        except ImportError as missing:
            print(f"| {name} | | {peer} | not installed ({missing}) | | | |")
            faults += 1
            continue
        faults += not gap <= tolerance
        verdict = f"{target:.3g}{'' if theirs / mine >= target else ', missed'}"
        agreement = f"{gap:.0e}{'' if gap <= tolerance else ': TOO MUCH'}" if tolerance else ""
        times = f"{mine:.3f} s | {peer} | {theirs:.2f} s | {theirs / mine:.3g}"
        print(f"| {name} | {times} | {verdict} | {agreement} |", flush=True)
    return faults


def main(words):
    warnings.simplefilter("ignore", defactor.DefactorWarning)
    words = words or ["peers", *PARTS]
    for word in words:
        if word not in ("peers", *PARTS) and not any(word in job[0] for job in peers.JOBS):
            sys.exit(f"No part or job is called '{word}'. The parts are peers, {', '.join(PARTS)}.")
    jobs = [job for job in peers.JOBS if "peers" in words or any(word in job[0] for word in words)]
    faults = compare(jobs) if jobs else 0
    for name, part in PARTS.items():
        if name in words:
            print()
            part()
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
