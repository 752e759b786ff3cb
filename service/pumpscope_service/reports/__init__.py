"""Audits of a station or a fleet, what-if studies, and the report files made from them."""
