"""The ground floor: the station model, hydraulics, stores, units and the wire format."""
