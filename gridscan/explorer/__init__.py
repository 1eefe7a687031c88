"""The interactive page. Only `source` can be imported without the extra `explore`."""
