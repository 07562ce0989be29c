# Snakemake starts a job when an input is newer; the job then compares its key with its record, and
# returns at once if they agree. `update` keeps Snakemake from deleting the outputs before that.
#
# Beside the file of the stage before, a rule has two inputs:
#   earlier  any earlier artifacts that this model's estimator or tests read
#   key      a file that is rewritten when options, code or content have changed (pipeline/snakemake/keys.py)


rule ingest:
    """Read the data onto a (unit, time) grid."""
    input:
        _study.data,
        key=_study.key("ingest"),
    output:
        update(_study.files("panels/{panel}.nc", "panels/{panel}.json")),
    wildcard_constraints:
        panel=_study.names("ingest"),
    params:
        options=_study.options("ingest"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("ingest"),
    run:
        _study.run("ingest", wildcards)


rule design:
    """Evaluate the formula and settle the sample."""
    input:
        _study.panel,
        key=_study.key("design"),
    output:
        update(_study.files("models/{model}/design.nc", "models/{model}/design.json")),
    wildcard_constraints:
        model=_study.names("design"),
    params:
        options=_study.options("design"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("design"),
    run:
        _study.run("design", wildcards)


rule demean:
    """Remove the additive effects."""
    input:
        _study.file("models/{model}/design.nc"),
        _study.earlier("demean"),
        key=_study.key("demean"),
    output:
        update(_study.files("models/{model}/demeaned.nc", "models/{model}/demeaned.json")),
    wildcard_constraints:
        model=_study.names("demean"),
    params:
        options=_study.options("demean"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("demean"),
    run:
        _study.run("demean", wildcards)


rule factors:
    """Count the factors."""
    input:
        _study.file("models/{model}/demeaned.nc"),
        _study.earlier("factors"),
        key=_study.key("factors"),
    output:
        update(_study.files("models/{model}/factors.nc", "models/{model}/factors.json")),
    wildcard_constraints:
        model=_study.names("factors"),
    params:
        options=_study.options("factors"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("factors"),
    run:
        _study.run("factors", wildcards)


rule estimate:
    """Estimate the slopes."""
    input:
        _study.file("models/{model}/factors.nc"),
        _study.earlier("estimate"),
        key=_study.key("estimate"),
    output:
        update(_study.files("models/{model}/estimate.nc", "models/{model}/estimate.json")),
    wildcard_constraints:
        model=_study.names("estimate"),
    params:
        options=_study.options("estimate"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("estimate"),
    run:
        _study.run("estimate", wildcards)


rule correct:
    """Correct the bias and estimate the variance."""
    input:
        _study.file("models/{model}/estimate.nc"),
        _study.earlier("correct"),
        key=_study.key("correct"),
    output:
        update(_study.files("models/{model}/corrected.nc", "models/{model}/corrected.json")),
    wildcard_constraints:
        model=_study.names("correct"),
    params:
        options=_study.options("correct"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("correct"),
    run:
        _study.run("correct", wildcards)


rule test:
    """Run the tests."""
    input:
        _study.file("models/{model}/corrected.nc"),
        _study.earlier("test"),
        key=_study.key("test"),
    output:
        update(_study.files("models/{model}/tests.nc", "models/{model}/tests.json")),
    wildcard_constraints:
        model=_study.names("test"),
    params:
        options=_study.options("test"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("test"),
    run:
        _study.run("test", wildcards)


rule calibrate:
    """Rerun the model on panels simulated from its fit, if it asks for that."""
    input:
        _study.file("models/{model}/tests.nc"),
        _study.earlier("calibrate"),
        key=_study.key("calibrate"),
    output:
        update(_study.files("models/{model}/calibration.nc", "models/{model}/calibration.json")),
    wildcard_constraints:
        model=_study.names("calibrate"),
    params:
        options=_study.options("calibrate"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("calibrate"),
    run:
        _study.run("calibrate", wildcards)


rule pretests:
    """Test each variable for dependence and unit roots, if the model asks for that."""
    input:
        _study.panel,
        key=_study.key("pretests"),
    output:
        update(_study.files("models/{model}/pretests.nc", "models/{model}/pretests.json")),
    wildcard_constraints:
        model=_study.names("pretests"),
    params:
        options=_study.options("pretests"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("pretests"),
    run:
        _study.run("pretests", wildcards)


rule figures:
    """Draw one model's figures. The record lists them."""
    input:
        _study.all_of("figures"),
        key=_study.key("figures"),
    output:
        update(_study.file("figures/{model}/figures.json")),
    wildcard_constraints:
        model=_study.names("figures"),
    params:
        options=_study.options("figures"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("figures"),
    run:
        _study.run("figures", wildcards)


rule members:
    """Run every stage of some members of a grid. The record lists their files and refusals."""
    input:
        _study.needs("members"),
        key=_study.key("members"),
    output:
        update(_study.file("grids/{members}.json")),
    wildcard_constraints:
        members=_study.names("members"),
    resources:
        mem_mb=_study.memory,
        runtime=_study.minutes("members"),
    run:
        _study.run("members", wildcards)


rule grid:
    """Tabulate a grid and draw its specification curves."""
    localrule: True
    input:
        _study.needs("grid"),
        key=_study.key("grid"),
    output:
        update(_study.files("grids/{grid}.json", "grids/{grid}.csv", "grids/{grid}/refused.csv")),
        update(_study.files("grids/{grid}.pdf", "grids/{grid}.svg")),
    wildcard_constraints:
        grid=_study.names("grid"),
    params:
        options=_study.options("grid"),
    run:
        _study.run("grid", wildcards)


rule report:
    """Write the tables and the HTML page."""
    localrule: True
    input:
        _study.artifacts,
        key=_study.key("report"),
    output:
        update(_study.file("report.json")),
        [report(update(file), category=_study.category) for file in _study.report_files()],
    params:
        options=_study.options("report"),
    run:
        _study.run("report", wildcards)


rule figure:
    """Let another rule ask for one figure by name."""
    localrule: True
    input:
        _study.drawn_by,
    output:
        update(_study.file("{figure}")),
    wildcard_constraints:
        figure=_study.drawn_files(),


rule member:
    """Let another rule ask for an artifact of a grid's member by name."""
    localrule: True
    input:
        _study.fitted_by,
    output:
        update(_study.file("models/{member}")),
    wildcard_constraints:
        member=_study.member_files(),


# The same stages, for a name with commas, quotes or spaces when jobs may run in other processes.
for _step in _study.steps_with_own_rule:

    rule:
        name:
            _study.rule_name(_step)
        input:
            _study.inputs_of(_step),
        output:
            update(_study.files(*_step.outputs)),
        group:
            _study.group(_step)
        resources:
            mem_mb=_study.memory,
            runtime=_study.minutes(_step.stage),
        run:
            _study.run_for(output[0])
