package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log"
	"net"
	"net/http/httputil"
	"strconv"
	"time"
)

const (
	patience = 60 * time.Second
	asJSON   = "Content-Type: application/json\r\n"
	asForm   = "Content-Type: application/x-www-form-urlencoded\r\n"
)

// A client is one kept-alive connection. net/http's would cost more than the fastest servers do.
type client struct {
	net.Conn
	reader *bufio.Reader
}

type answer struct {
	status  int
	head    []byte
	cookies []string
	body    []byte
}

func hostOf(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func dial(port int) *client {
	connection := must(net.DialTimeout("tcp", hostOf(port), patience))
	return &client{connection, bufio.NewReader(connection)}
}

// request is what a reverse proxy would pass on. Each visitor has an IP address of its own.
func request(port, visitor int, target, headers, body string) []byte {
	method := "GET"
	if body != "" {
		method, headers = "POST", headers+"Content-Length: "+strconv.Itoa(len(body))+"\r\n"
	}
	return fmt.Appendf(nil,
		"%s %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: bench\r\nX-Forwarded-For: 10.%d.%d.%d\r\n%s\r\n%s",
		method, target, hostOf(port), byte(visitor>>16), byte(visitor>>8), byte(visitor), headers, body)
}

func (c *client) ask(request []byte) answer {
	check(c.SetDeadline(time.Now().Add(patience)))
	must(c.Write(request))
	got, chunked := answer{head: append(make([]byte, 0, 320), '\n')}, false
	got.status = must(strconv.Atoi(string(must(c.reader.ReadSlice('\n'))[9:12])))
	for {
		line := must(c.reader.ReadSlice('\n'))
		got.head = append(got.head, line...)
		name, value, found := bytes.Cut(line, []byte(":"))
		value = bytes.TrimSpace(value)
		switch {
		case !found && chunked:
			got.body = must(io.ReadAll(httputil.NewChunkedReader(c.reader)))
			must(c.reader.ReadSlice('\n'))
			return got
		case !found:
			must(io.ReadFull(c.reader, got.body))
			return got
		case bytes.EqualFold(name, []byte("Content-Length")):
			got.body = make([]byte, must(strconv.Atoi(string(value))))
		case bytes.EqualFold(name, []byte("Set-Cookie")):
			pair, _, _ := bytes.Cut(value, []byte(";"))
			got.cookies = append(got.cookies, string(pair))
		case bytes.EqualFold(name, []byte("Transfer-Encoding")):
			chunked = true
		}
	}
}

func (a answer) expect(status int) answer {
	if a.status != status {
		log.Fatalf("expected status %d, got %d: %.2000s", status, a.status, a.body)
	}
	return a
}

func fetch(port int, target string) []byte {
	c := dial(port)
	defer c.Close()
	return c.ask(request(port, 0, target, "", "")).expect(200).body
}
