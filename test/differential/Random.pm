# Random choices. They all come from rand(), so srand() fixes them.
package Random;

use strict;
use warnings;

use Exporter qw(import);
use List::Util qw(pairs pairvalues sum);

our @EXPORT_OK = qw(below chance pick weighted);

sub below {
    my ($limit) = @_;
    return int rand $limit;
}

sub chance {
    my ($probability) = @_;
    return rand() < $probability;
}

sub pick {
    my @choices = @_;
    return $choices[ rand @choices ];
}

# Takes (choice, weight, choice, weight, ...).
sub weighted {
    my @choices = @_;
    my $point = rand sum(pairvalues @choices);

    for my $pair (pairs @choices) {
        return $pair->[0] if ($point -= $pair->[1]) < 0;
    }
    return $choices[0];
}

1;
