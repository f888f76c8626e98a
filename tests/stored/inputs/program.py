import json
import sys

toll = json.load(sys.stdin)["tolls"]["a"]
print(json.dumps({"version": 1, "total_travel_time": (toll - 3) ** 2}))
