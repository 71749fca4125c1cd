import type { Connection, Link } from './link.js';

/** What every driver with a server does through its link. */
export class NetworkDriver<Open extends Connection> {
  protected readonly link: Link<Open>;

  constructor(link: Link<Open>) {
    this.link = link;
  }

  get connectTimeout(): number | undefined {
    return this.link.connectTimeout;
  }

  progress(): number {
    return this.link.progress();
  }

  connect(allowed?: number): Promise<void> {
    return this.link.connect(allowed);
  }

  close(): Promise<void> {
    return this.link.close();
  }
}
