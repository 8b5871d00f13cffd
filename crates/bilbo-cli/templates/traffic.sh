# Stands in for your simulator: takes the toll and the share, prints one answer.
LC_ALL=C awk -v toll="$1" -v share="$2" 'BEGIN {
    toll_road = 10 + 20 * share + toll
    free_road = 25 + 5 * (1 - share)
    trip_cost = share * toll_road + (1 - share) * free_road
    printf "{\"revenue\": %.12g, \"trip_cost\": %.12g}\n", 1000 * share * toll, trip_cost
}'
