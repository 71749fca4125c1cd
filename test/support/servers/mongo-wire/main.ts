// As much of the wire protocol as the client uses: OP_MSG, and OP_QUERY for the first hello.
import { createServer } from 'node:net';
import { type Document, deserialize, serialize } from 'bson';
import { createCommands } from './commands.js';

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const HEADER_BYTES = 16;
const MORE_TO_COME = 2;

const options = JSON.parse(process.argv[2] ?? '{}');
const run = createCommands(options);

function readDocument(message: Buffer, at: number): [Document, number] {
  const end = at + message.readInt32LE(at);
  return [deserialize(message.subarray(at, end), { promoteBuffers: true }), end];
}

/** A body section, and any sequences of documents that belong to one of its fields. */
function readSections(message: Buffer): Document {
  let body: Document = {};
  const sequences: Record<string, Document[]> = {};
  for (let at = HEADER_BYTES + 4; at < message.length; ) {
    if (message[at++] === 0) {
      [body, at] = readDocument(message, at);
      continue;
    }
    const end = at + message.readInt32LE(at);
    const nameEnd = message.indexOf(0, at + 4);
    const documents: Document[] = [];
    sequences[message.toString('utf8', at + 4, nameEnd)] = documents;
    for (at = nameEnd + 1; at < end; ) [documents[documents.length], at] = readDocument(message, at);
  }
  return { ...body, ...sequences };
}

function frame(request: Buffer, opCode: number, preamble: Buffer, reply: Document): Buffer {
  const message = Buffer.concat([Buffer.alloc(HEADER_BYTES), preamble, serialize(reply)]);
  message.writeInt32LE(message.length, 0);
  message.writeInt32LE(request.readInt32LE(4), 8);
  message.writeInt32LE(opCode, 12);
  return message;
}

function answer(message: Buffer): Buffer | undefined {
  if (message.readInt32LE(12) === OP_QUERY) {
    const [query] = readDocument(message, message.indexOf(0, HEADER_BYTES + 4) + 9);
    const oneDocument = Buffer.alloc(20);
    oneDocument.writeInt32LE(1, 16);
    return frame(message, OP_REPLY, oneDocument, run(query));
  }
  const reply = run(readSections(message));
  return message.readUInt32LE(HEADER_BYTES) & MORE_TO_COME ? undefined : frame(message, OP_MSG, Buffer.alloc(5), reply);
}

createServer({ noDelay: true }, (socket) => {
  let length: number | undefined;
  socket.on('error', () => socket.destroy());
  socket.on('readable', () => {
    for (;;) {
      length ??= socket.read(4)?.readInt32LE();
      const rest = length && socket.read(length - 4);
      if (!rest) return;
      length = undefined;
      const reply = answer(Buffer.concat([Buffer.alloc(4), rest]));
      if (reply) socket.write(reply);
    }
  });
}).listen(options.port, '127.0.0.1', () => console.log('listening'));

// The test that started this process is gone.
process.stdin.on('end', () => process.exit()).resume();
