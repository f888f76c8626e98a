<routes>
    <vehicle id="car" depart="0"><route edges="a"/></vehicle>
</routes>
