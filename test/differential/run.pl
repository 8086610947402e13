#!/usr/bin/perl
# A long differential run against the server in the environment; scripts/differential calls it.
use strict;
use warnings;

use FindBin;
use lib $FindBin::RealBin;

use Differential;
use Getopt::Long;
use List::Util qw(min);

my %options = (comparisons => 1_000_000, 'per-schema' => 50_000, seed => 1, clients => 4);
die "usage: scripts/differential [--comparisons N] [--per-schema N] [--seed N] [--clients N]\n"
    if !GetOptions(\%options, map { "$_=i" } keys %options) || @ARGV || grep { $_ < 1 } values %options;

STDOUT->autoflush(1);
my %totals = (comparisons => 0);
my @problems;

for (my $seed = $options{seed}; $totals{comparisons} < $options{comparisons} && !@problems; $seed++) {
    my $load = Differential->new(seed => $seed, clients => $options{clients})->start;

    $load->advance(comparisons => min($options{'per-schema'}, $options{comparisons} - $totals{comparisons}));
    $load->stop;

    my $counts = $load->counts;
    $totals{$_} += $counts->{$_} for keys %{$counts};
    @problems = $load->problems;
    printf "seed %d: %d comparisons, %d hits, %d differences\n", $seed, @{$counts}{qw(comparisons hits differences)};
}

print "\n";
printf "%-36s %9d\n", $_, $totals{$_} for grep { !/of client/ } sort keys %totals;
printf "%-36s %9d\n", 'seconds', time - $^T;

push @problems, 'no more than half of the comparisons were hits'
    if !@problems && $totals{hits} * 2 <= $totals{comparisons};
print "FAILED: $_\n" for @problems[ 0 .. min($#problems, 9) ];
exit(@problems ? 1 : 0);
