"""Stands in for your simulator: reads one query, prints one answer."""

import json
import sys

point = json.loads(sys.stdin.readline())["point"]
toll, share = point["toll"], point["share"]

toll_road = 10 + 20 * share + toll
free_road = 25 + 5 * (1 - share)
trip_cost = share * toll_road + (1 - share) * free_road

print(json.dumps({"revenue": 1000 * share * toll, "trip_cost": trip_cost}))
