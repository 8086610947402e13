# One connection that speaks PostgreSQL's protocol itself, in core Perl.
#
# No driver lets a test choose each message, see each row as it was sent, and keep a whole
# transaction in flight. It needs a Unix socket and trust.
package Wire;

use strict;
use warnings;

use Errno qw(EAGAIN EINTR);
use IO::Socket::UNIX;
use Socket qw(MSG_DONTWAIT MSG_NOSIGNAL);
use Time::HiRes qw(sleep);

my $PROTOCOL_3 = 3 << 16;

sub message {
    my ($type, $body) = @_;
    return $type . pack('N', 4 + length $body) . $body;
}

# The server answers each request once. A request is a query(), or other messages and then sync().
sub query { my ($sql) = @_; return message('Q', "$sql\0") }
sub sync { return message('S', q{}) }
sub close_portal { my ($portal) = @_; return message('C', "P$portal\0") }
sub describe { my ($portal) = @_; return message('D', "P$portal\0") }

# Prepare a statement, in place of any of that name.
sub parse {
    my ($name, $sql, @types) = @_;
    return message('C', "S$name\0") . message('P', pack 'Z* Z* n/N*', $name, $sql, @types);
}

sub open_portal {
    my ($portal, $name, $binary, @values) = @_;
    return message('B', pack('Z* Z* n n/(N/a*)', $portal, $name, 0, @values) . pack('n n', 1, $binary));
}

sub execute {
    my ($portal, $max_rows) = @_;
    return message('E', pack 'Z* N', $portal, $max_rows // 0);
}

# The columns of a row as the server sent it.
sub columns {
    my ($row) = @_;
    my ($at, @columns) = (2);

    while ($at < length $row) {
        my $length = unpack 'l>', substr $row, $at, 4;

        push @columns, $length < 0 ? undef : substr $row, $at + 4, $length;
        $at += $length < 0 ? 4 : 4 + $length;
    }
    return @columns;
}

# Takes a conninfo string, and the session's settings. Returns nothing if the server is not there.
sub new {
    my ($class, $conninfo, %settings) = @_;
    my %to = (host => $ENV{PGHOST}, port => $ENV{PGPORT} // 5432, user => $ENV{PGUSER} // scalar getpwuid $<,
        $conninfo =~ /(\w+)='?([^'\s]*)/g);
    my $socket = IO::Socket::UNIX->new(Peer => "$to{host}/.s.PGSQL.$to{port}") // return;
    my $self = bless { socket => $socket, input => q{}, alive => 1 }, $class;
    my $greeting = pack 'N (Z*)* x', $PROTOCOL_3, user => $to{user}, database => $to{dbname}, %settings;

    $self->run(message(q{}, $greeting));
    return $self->{alive} ? $self : ();
}

sub alive {
    my ($self) = @_;
    return $self->{alive};
}

# Send what the socket takes, and wait for some input. Both go on together, or both sides could block.
sub exchange {
    my ($self, $output, $awaited) = @_;
    my $socket = $self->{socket};

    while (length ${$output}) {
        my $sent = send $socket, ${$output}, MSG_DONTWAIT | MSG_NOSIGNAL;

        last if !defined $sent && $! != EAGAIN;
        substr ${$output}, 0, $sent // 0, q{};
        last if !length ${$output};

        vec(my $readable = q{}, fileno $socket, 1) = 1;
        select $readable, my $writable = $readable, undef, undef;
        last if vec $readable, fileno $socket, 1;
    }

    # Waking for each small answer would cost more than the server takes to give it.
    sleep 0.001 if $awaited > 16;
    my $received = sysread $socket, $self->{input}, 1 << 16, length $self->{input};
    $self->{alive} = 0 if defined $received ? $received == 0 : $! != EINTR;
    return;
}

# Returns an answer for each request, or fewer if the connection is lost. An answer has
#   rows         as they were sent
#   events       for each row, what the cache logged since the row before; and last, what it logged after them
#   description  of the rows
#   parsed       whether a statement was prepared
#   error        "SQLSTATE: message", and likewise a list of warnings
sub run {
    my ($self, @requests) = @_;
    my $output = join q{}, @requests;
    my ($answer, @answers) = ({ rows => [] });

    while (@answers < @requests && $self->{alive}) {
        $self->exchange(\$output, @requests - @answers);

        my ($at, $end) = (0, length $self->{input});
        while ($end - $at >= 5) {
            my ($type, $length) = unpack 'a N', substr $self->{input}, $at, 5;
            last if $at + 1 + $length > $end;

            my $body = substr $self->{input}, $at + 5, $length - 4;
            $at += 1 + $length;
            if ($type eq 'D') {
                push @{ $answer->{rows} }, $body;
            } elsif ($type eq 'Z') {
                push @answers, $answer;
                $answer = { rows => [] };
            } elsif ($type eq 'N' && $body =~ /\0Mashmemo (\w+): cache=/) {
                $answer->{events}[ @{ $answer->{rows} } ] .= "$1 ";
            } elsif ($type ne 'C') {
                note($answer, $type, $body);
            }
        }
        substr $self->{input}, 0, $at, q{};
    }
    return @answers, $answer->{error} ? $answer : ();
}

sub note {
    my ($answer, $type, $body) = @_;

    $answer->{description} = $body if $type eq 'T';
    $answer->{parsed} = 1 if $type eq '1';
    return if $type ne 'E' && $type ne 'N';

    my %field = map { unpack 'a a*', $_ } split /\0/, $body;
    $answer->{error} //= "$field{C}: $field{M}" if $type eq 'E';
    push @{ $answer->{warnings} }, "$field{C}: $field{M}" if $field{V} eq 'WARNING';
    return;
}

sub DESTROY {
    my ($self) = @_;

    local $! = 0;
    send $self->{socket}, message('X', q{}), MSG_DONTWAIT | MSG_NOSIGNAL if $self->{alive};
    return;
}

1;
