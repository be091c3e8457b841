    <si:Service Name="LocalIdpService">
      <si:Abstract>Token-based authentication (TBAuth) for local identity providers</si:Abstract>
      <si:Versions>
        <si:Version Version="1.0.1"
            TargetNamespace="http://ws.gematik.de/conn/tbauth/LocalIdpService/v1.0">
          <si:Abstract>Issue</si:Abstract>
          <si:EndpointTLS Location="{address}"/>
          <si:WSDL Location="{address}?wsdl"/>
        </si:Version>
      </si:Versions>
    </si:Service>
