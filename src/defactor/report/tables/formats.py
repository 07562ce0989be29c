"""Choose the writer for a table's file format."""

from defactor.report.tables.layout import Table
from defactor.report.tables.writers.latex import to_latex
from defactor.report.tables.writers.markdown import to_markdown


def written(table: Table, extension: str) -> bytes:
    """Return the content of the table's file. Libraries that load slowly are imported on demand."""
    if extension == "docx":
        from defactor.report.tables.writers.word import to_word

        return to_word(table)
    if extension == "xlsx":
        from defactor.report.tables.writers.excel import to_excel

        return to_excel(table)
    if extension == "html":
        from defactor.report.html.render import render_template

        return render_template("table.html", table=table).encode()
    return {"tex": to_latex, "md": to_markdown}[extension](table).encode()
