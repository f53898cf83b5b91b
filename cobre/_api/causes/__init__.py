"""Why a limit was broken."""
