# A rule's inputs come from its stage function's signature. Whether it is due follows from content,
# not from modification times: see src/defactor/pipeline/plan.py.

PANEL = "results/panels/{panel}.nc"
DESIGN = "results/models/{model}/design.nc"
DEMEANED = "results/models/{model}/demeaned.nc"
FACTORS = "results/models/{model}/factors.nc"
ESTIMATE = "results/models/{model}/estimate.nc"
CORRECTED = "results/models/{model}/corrected.nc"
TESTS = "results/models/{model}/tests.nc"
FIGURES = "results/figures/{model}/figures.json"
REPORT = "results/report.json"


rule ingest:
    """Read the data onto a (unit, time) grid."""
    input:
        pipeline.inputs(PANEL),
    output:
        PANEL,
    params:
        key=pipeline.key(PANEL),
    resources:
        mem_mb=pipeline.memory(PANEL),
        runtime=15,
    run:
        pipeline.build(output[0])


rule design:
    """Evaluate the formula and settle the sample."""
    input:
        pipeline.inputs(DESIGN),
    output:
        DESIGN,
    params:
        key=pipeline.key(DESIGN),
    resources:
        mem_mb=pipeline.memory(DESIGN),
        runtime=15,
    run:
        pipeline.build(output[0])


rule demean:
    """Remove the additive effects."""
    input:
        pipeline.inputs(DEMEANED),
    output:
        DEMEANED,
    params:
        key=pipeline.key(DEMEANED),
    resources:
        mem_mb=pipeline.memory(DEMEANED),
        runtime=15,
    run:
        pipeline.build(output[0])


rule factors:
    """Count the factors."""
    input:
        pipeline.inputs(FACTORS),
    output:
        FACTORS,
    params:
        key=pipeline.key(FACTORS),
    resources:
        mem_mb=pipeline.memory(FACTORS),
        runtime=60,
    run:
        pipeline.build(output[0])


rule estimate:
    """Estimate the slopes."""
    input:
        pipeline.inputs(ESTIMATE),
    output:
        ESTIMATE,
    params:
        key=pipeline.key(ESTIMATE),
    resources:
        mem_mb=pipeline.memory(ESTIMATE),
        runtime=60,
    run:
        pipeline.build(output[0])


rule correct:
    """Correct the bias and estimate the variance."""
    input:
        pipeline.inputs(CORRECTED),
    output:
        CORRECTED,
    params:
        key=pipeline.key(CORRECTED),
    resources:
        mem_mb=pipeline.memory(CORRECTED),
        runtime=60,
    run:
        pipeline.build(output[0])


rule test:
    """Run the tests."""
    input:
        pipeline.inputs(TESTS),
    output:
        TESTS,
    params:
        key=pipeline.key(TESTS),
    resources:
        mem_mb=pipeline.memory(TESTS),
        runtime=60,
    run:
        pipeline.build(output[0])


rule figures:
    """Draw one model's figures for the report."""
    input:
        pipeline.inputs(FIGURES),
    output:
        FIGURES,
    params:
        key=pipeline.key(FIGURES),
    resources:
        mem_mb=pipeline.memory(FIGURES),
        runtime=15,
    run:
        pipeline.build(output[0])


rule report:
    """Write the tables and the HTML page."""
    input:
        pipeline.inputs(REPORT),
    output:
        REPORT,
        expand("results/{file}", file=REPORT_FILES),
    params:
        key=pipeline.key(REPORT),
    resources:
        mem_mb=pipeline.memory(REPORT),
        runtime=15,
    run:
        pipeline.build(output[0])
