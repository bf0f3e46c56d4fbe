"""The ``[remote]`` table of a bench file: where the server is, and the key to it."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from isac.drivers.support.address import parse_address
from isac.drivers.support.userfile import RelativePath, Section, fold_keys


class Remote(Section):
    """Where ``isac serve`` runs.

    Attributes:
        key: this client's key file, which the server made.
        timeout_s: the longest wait for a sign of life from the server.
    """

    address: Annotated[str, AfterValidator(lambda text: str(parse_address(text)))]
    key: RelativePath
    timeout_s: float = Field(10.0, ge=0.5, le=600)

    @model_validator(mode="before")
    @classmethod
    def _has_key(cls, table: Any) -> Any:
        if isinstance(table, dict) and {"address", "key"} & set(fold_keys(table)) == {"address"}:
            raise ValueError(
                "key: missing; name the client's key file, which isac serve shows when it starts, "
                'as in key = "~/.isac/keys/client.key"'
            )
        return table
