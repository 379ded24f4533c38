import { Queue } from "../support/queue";

/** Tickets that no worker has. One that is stopped loses its attempt, and is dropped when it comes to the front. */
export class WaitingLine<Ticket extends { attempt: unknown }> {
  private readonly fresh = new Queue<Ticket>();
  private readonly returned = new Queue<Ticket>();

  /** Stopped tickets count until they are dropped. */
  get length(): number {
    return this.fresh.length + this.returned.length;
  }

  push(ticket: Ticket): void {
    this.fresh.push(ticket);
  }

  /** A ticket that a worker gave back has waited longest, so it goes before the others. */
  putBack(ticket: Ticket): void {
    this.returned.push(ticket);
  }

  next(): Ticket | undefined {
    for (;;) {
      const ticket = this.returned.peek() ?? this.fresh.peek();
      if (!ticket || ticket.attempt) return ticket;
      this.shift();
    }
  }

  shift(): Ticket {
    return this.returned.shift() ?? this.fresh.shift()!;
  }

  takeAll(): Ticket[] {
    const tickets: Ticket[] = [];
    while (this.next()) tickets.push(this.shift());
    return tickets;
  }
}
