<net version="1.20">
    <location netOffset="0,0" convBoundary="0,0,200,0" origBoundary="0,0,200,0" projParameter="!"/>
    <edge id="a" from="o" to="d">
        <lane id="a_0" index="0" speed="14" length="200" shape="0,0 200,0"/>
    </edge>
    <junction id="o" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
    <junction id="d" type="dead_end" x="200" y="0" incLanes="a_0" intLanes=""/>
</net>
