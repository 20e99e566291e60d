"""The beam search on dispatch decides one meet after another.

It takes the pairs of opposing trains in order of time, and decides for each where they meet and who waits. The other
train is held at its last stop, or at the next loop, if it would come too soon. Of the nodes whose trains have the same
delays and last meets, only the cheapest goes on. A node's score is its cost so far, plus the cheapest meet of each pair
that is due next.

Its rules are simpler than the line's: no train overtakes, a loop takes one train, and trains that are further apart
than the longest journey are taken not to meet. The decoder then repeats the plan, and mends it where those rules missed
a conflict. That can cost much, and on a crowded line a narrow beam can run into a dead end. So `auto` anneals as well.
"""
