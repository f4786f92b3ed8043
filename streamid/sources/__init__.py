"""Sensors that do not speak the protocol: serial, UDP, MQTT and sound cards, behind one path.

A source only yields rows (`arrivals`). Each rig's rows then pass `selection`, `numbering`, `rate` and `silence`, in
`stream`, and leave through the `outlet`.
"""
