"""What the extension of a file's name promises."""

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
PARQUET = (".parquet", ".pq")
FEATHER = (".feather", ".arrow")
R = (".rds", ".rda", ".rdata")
# pandas reads a 0 of a SAS transport file as 5e-79, so pyreadstat reads all of these.
STATISTICAL = {
    ".xpt": "xport",
    ".xpt5": "xport",
    ".xpt8": "xport",
    ".sas7bdat": "sas7bdat",
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
}
# They may hold several tables.
WITH_PARTS = (*WORKBOOKS, *R, *(suffix for suffix, kind in STATISTICAL.items() if kind == "xport"))
UNSUPPORTED = {".json", ".jsonl", ".ndjson", ".xml", ".html", ".htm", ".pdf", ".rtf", ".doc"}
UNSUPPORTED |= {".docx", ".pkl", ".zst", ".7z", ".rar", ".tar"}
ADVICE = (
    "Save it as CSV, Excel, Parquet, Feather, SAS, Stata, SPSS or R data, with the usual extension."
)

_KNOWN = {*WORKBOOKS, *PARQUET, *FEATHER, *R, *STATISTICAL, *UNSUPPORTED}
_KNOWN |= {".zip", ".gz", ".bz2", ".xz", ".md", ".tex", ".png", ".jpg", ".svg", ".pptx"}
MISLEADING = {
    "--output": _KNOWN,
    "--output-effects": _KNOWN,
    "--report": (_KNOWN - {".html", ".htm"}) | {".csv", ".tsv", ".txt"},
}
