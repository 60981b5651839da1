/** The content that a store has taken in and sent out since it started, for clients and other stores alike. */
export class Traffic {
  writtenBytes = 0;
  readBytes = 0;
}
