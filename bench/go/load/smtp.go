package main

import (
	"bufio"
	"bytes"
	"io"
	"log"
	"mime/quotedprintable"
	"net"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A sink is an SMTP server that takes `delay` to accept each mail, on any number of connections.
type sink struct {
	delay time.Duration
	mails sync.Map
}

func newSink(s spec) *sink {
	listener := must(net.Listen("tcp", hostOf(s.SMTPPort)))
	made := &sink{delay: time.Duration(s.MailDelay * float64(time.Second))}
	go func() {
		for {
			go made.serve(must(listener.Accept()).(*net.TCPConn))
		}
	}()
	return made
}

func (s *sink) serve(connection *net.TCPConn) {
	defer connection.Close()
	reader, recipient, reply := bufio.NewReaderSize(connection, 16<<10), "", "220 sink\r\n"
	for {
		io.WriteString(connection, reply)
		line, err := reader.ReadString('\n')
		if err != nil || len(line) < 4 {
			return
		}
		reply = "250 OK\r\n"
		switch strings.ToUpper(line[:4]) {
		case "EHLO":
			reply = "250-sink\r\n250-PIPELINING\r\n250-8BITMIME\r\n250 SMTPUTF8\r\n"
		case "RCPT":
			recipient = between(line, "<", ">")
		case "DATA":
			io.WriteString(connection, "354 Go on\r\n")
			acknowledgeAtOnce(connection)
			s.mails.Store(recipient, readMail(reader))
			time.Sleep(s.delay)
		case "QUIT":
			io.WriteString(connection, "221 Bye\r\n")
			return
		}
	}
}

// Portier writes a mail's last line by itself, with Nagle's algorithm on. Linux's delayed
// acknowledgement would add 40 ms to each mail, and the sink would not be instant.
func acknowledgeAtOnce(connection *net.TCPConn) {
	check(must(connection.SyscallConn()).Control(func(socket uintptr) {
		check(syscall.SetsockoptInt(int(socket), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1))
	}))
}

func readMail(reader *bufio.Reader) []byte {
	mail := make([]byte, 0, 8<<10)
	for !bytes.HasSuffix(mail, []byte("\r\n.\r\n")) {
		mail = append(mail, must(reader.ReadSlice('\n'))...)
	}
	return mail
}

// take returns the text part of the mail to this address, which must have arrived.
func (s *sink) take(address string) string {
	mail, found := s.mails.LoadAndDelete(address)
	if !found {
		log.Fatalf("no mail came for %s", address)
	}
	whole := string(mail.([]byte))
	part := between(whole, "Content-Type: text/plain", "\r\n--"+between(whole, `boundary="`, `"`))
	head, text, _ := strings.Cut(part, "\r\n\r\n")
	if strings.Contains(head, "quoted-printable") {
		return string(must(io.ReadAll(quotedprintable.NewReader(strings.NewReader(text)))))
	}
	return text
}

func between(text, before, after string) string {
	_, rest, began := strings.Cut(text, before)
	inside, _, ended := strings.Cut(rest, after)
	if !began || !ended {
		log.Fatalf("found nothing between %q and %q in: %.2000s", before, after, text)
	}
	return inside
}
