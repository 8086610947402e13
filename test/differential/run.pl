#!/usr/bin/perl
# A long differential run against the server in the environment; scripts/differential calls it, and
# describes the options. SERVER_LOG is where a server that it restarts should write.
use strict;
use warnings;

use FindBin;
use lib $FindBin::RealBin;

use Differential;
use File::Temp;
use Getopt::Long;
use List::Util qw(min uniq);

my %options = (comparisons => 2_000_000, 'per-schema' => 25_000, seed => 1, clients => 3, 'crash-every' => 5, seconds => 0);
my %weights = Differential::weights();
my (%chosen, $losses);
die "usage: scripts/differential [--comparisons N] [--seconds N] [--per-schema N] [--seed N] [--clients N]\n"
    . "           [--crash-every N] [--losses SHARE] [--weight KIND=N]...\n"
    . 'kinds and weights: ' . join(q{ }, map { "$_=$weights{$_}" } sort keys %weights) . "\n"
    if !GetOptions(\%options, (map { "$_=i" } keys %options), 'weight=f' => \%chosen, 'losses=f' => \$losses) || @ARGV
    || grep({ $_ < 1 } @options{qw(comparisons per-schema seed clients)}) || grep({ $_ < 0 } values %options, values %chosen)
    || grep { !exists $weights{$_} } keys %chosen;

my $STANDBY_PORT = 5433;
my ($standby, $parent) = (undef, $$);

sub pg_ctl {
    my ($data, @arguments) = @_;
    return system('pg_ctl', '-s', '-D', $data, '-l', $ENV{SERVER_LOG}, @arguments) == 0;
}

# It listens beside the primary, and writes to the same log.
sub start_standby {
    my $folder = File::Temp->newdir("$ENV{PGHOST}/standby.XXXXXX");
    my $settings = join q{ }, map { "-c $_" } "port=$STANDBY_PORT", 'hot_standby_feedback=on',
        'max_standby_streaming_delay=300ms', 'wal_retrieve_retry_interval=100ms';

    Psql::query('dbname=postgres', q{ALTER SYSTEM SET wal_keep_size = '1GB'; SELECT pg_reload_conf()});
    system('pg_basebackup', '-D', $folder, '-R', '-N', '-c', 'fast') == 0 or die "no base backup\n";
    pg_ctl($folder, '-o', $settings, 'start') or die "the standby did not start\n";
    return $folder;
}

END {
    local $? = 0;
    pg_ctl($standby, '-m', 'immediate', 'stop') if $standby && $$ == $parent;
    undef $standby;
}

sub crash {
    my ($load) = @_;

    pg_ctl($load->query('SHOW data_directory'), '-m', 'immediate', 'restart') or die "the server did not restart\n";
    return;
}

sub run_schema {
    my ($seed, $comparisons) = @_;
    my $crashes = $options{'crash-every'} && $seed % $options{'crash-every'} == 0;
    my $load = Differential->new(seed => $seed, clients => $options{clients}, weights => \%chosen, faults => $crashes,
        $standby ? (standby => "dbname=postgres port=$STANDBY_PORT") : ())->start;

    crash($load) if $load->advance(comparisons => $comparisons / 2) && $crashes;
    $load->advance(comparisons => $comparisons / 2);
    $load->stop;
    $load->journal->take_count(undef, crashes => 1) if $crashes;
    return $load;
}

sub print_front_end {
    my ($totals, $name, $suffix) = @_;
    my ($made, $possible, @counts) = map { $totals->{"$_$suffix"} // 0 } 'possible hits made', 'possible hits',
        qw(comparisons hits refreshed);

    return printf "%-24s %12d %10d %19d %14d %6.2f\n", $name, @counts, $possible, $possible && $made / $possible;
}

STDOUT->autoflush(1);
$standby = start_standby() if $chosen{reading_on_a_standby};
my %totals = (comparisons => 0);
my @problems;

for (my $seed = $options{seed}; $totals{comparisons} < $options{comparisons} && !@problems; $seed++) {
    my $load = run_schema($seed, min($options{'per-schema'}, $options{comparisons} - $totals{comparisons}));
    my $counts = $load->counts;

    $totals{$_} += $counts->{$_} for keys %{$counts};
    @problems = uniq $load->problems;
    printf "seed %d: %d comparisons, %d hits, %d differences\n", $seed, @{$counts}{qw(comparisons hits differences)};
    printf "  share %.2f: %s\n", @{$_} for grep { $_->[0] < ($losses // 0) } $load->journal->shares;
    last if @problems || $options{seconds} && time - $^T >= $options{seconds};
    $load->query(q{SELECT FROM memo_clear(); SELECT FROM memo_sweep(); VACUUM});
}

printf "\n%-24s %12s %10s %19s %14s %6s\n", q{}, 'comparisons', 'hits', 'brought up to date', 'possible hits', 'share';
print_front_end(\%totals, $_, " of $_") for map { /^comparisons of (?!client|the standby)(.*)/ } sort keys %totals;
print_front_end(\%totals, 'all', q{});
print_front_end(\%totals, 'of all, on the standby', ' of the standby') if $standby;
print "\n";
printf "%-40s %9d\n", $_, $totals{$_} for grep { /^(transactions|crashes|differences)/ } sort keys %totals;
printf "%-40s %9d\n", 'seconds', time - $^T;

push @problems, 'no more than a third of the comparisons were hits'
    if !@problems && $totals{hits} * 3 <= $totals{comparisons};
print "FAILED: $_\n" for @problems[ 0 .. min($#problems, 9) ];
exit(@problems ? 1 : 0);
