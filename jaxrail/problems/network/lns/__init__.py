"""This folder holds the large neighbourhood search on a whole schedule. It serves `wide`.

It counts in ticks, up to 1,024 in a second, and a release time of 0 lasts one tick. So a resource can change hands
within a second, and trains still cannot swap places. A genome is the tick at which each operation starts.

1. The first generation inserts all trains: first those with an upper bound on the track, and then the others by their
   earliest exits. A train that finds no way goes to the front, and the insertion starts again.
2. A move removes a few trains that come close to each other. It inserts each again by a shortest path through the gaps
   between the others, and may push those later by up to `push` typical waits. Moves grow where they change nothing,
   and shrink where they fail.
3. The trains that a move reaches are timed again from the order on each resource. No other train is read. If the cost
   has risen too far, a train that lost is inserted again too.
4. Each member anneals its own stretch of the day. The generation merges all changes that share no train, and no
   resource at one time.

Sizes are rounded up coarsely, so that the instances of one family share a few programs. Where one train's release
times for a resource differ, the longest stays in force. That can cost quality, but never validity.
"""
