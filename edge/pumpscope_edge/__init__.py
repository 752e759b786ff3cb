"""The edge agent: drivers, spool, publisher and plant simulator."""
