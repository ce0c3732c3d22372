"""The columns' roles in the words of someone who runs trials."""

from stook.readers.options import ColumnOptions

_WORDS = {
    "genotype": "variety",
    "rep": "replicate",
    "row": "field row",
    "column": "field column",
    "plot": "plot number",
    "entry_type": "control mark",
    "exclude": "discard mark",
    "se": "standard error",
}
ROLE_WORDS = {role: _WORDS.get(role, role) for role in ColumnOptions.model_fields}
